import { createHash } from "node:crypto"
import {
  type Change,
  type Document,
  getOwn,
  type Key,
  locate,
  type MutableObject,
  packKey,
  parseJson,
  parsePointer,
  setOwn,
  stringifyJson,
} from "@tailrace/documents"
import type { Collection, State, StateSpace } from "@tailrace/pipeline"

/** The last reading of the source that had the key, a hash of its row, and the file that holds it. */
type Entry = readonly [reading: number, digest: string, file: string]

const SWEEP_BATCH = 2000

/** Remembers each key of a table, to tell which rows have changed and which have vanished. */
export class RowLedger {
  private readonly entries: StateSpace<Entry>

  constructor(
    state: State,
    private readonly target: Collection,
  ) {
    this.entries = state.space(`rows of ${target.name}`)
  }

  /** Adds what it takes for the collection to hold this row. Of two rows with one key, the later wins. */
  record(document: Document, file: string, reading: number, changes: Array<Change>): void {
    const { name: collection, keyOf, readSchema } = this.target
    const key = packKey(keyOf(document))
    const known = this.entries.get(key)
    if (known?.[0] === reading && known[2] > file) return
    const digest = createHash("sha256").update(stringifyJson(document)).digest("base64").slice(0, 22)
    this.entries.set(key, [reading, digest, file])
    // Within one reading, a line that repeats the one before it is still an event of its own.
    if (known?.[1] === digest && known[0] !== reading) return
    if (readSchema.reducer.dependsOnHistory) changes.push(this.deletion(key))
    changes.push({ collection, op: "put", document })
  }

  /** Forgets the keys that `reading` did not come across, and gives their deletions a batch at a time. */
  *sweep(reading: number): Iterable<Array<Change>> {
    let changes: Array<Change> = []
    let seen = 0
    for (const [key, [last]] of this.entries.scan()) {
      if (last !== reading) {
        this.entries.delete(key)
        changes.push(this.deletion(key))
      }
      if (++seen % SWEEP_BATCH !== 0) continue
      yield changes
      changes = []
    }
    yield changes
  }

  private deletion(packed: string): Change {
    const document: MutableObject = {}
    ;(parseJson(packed) as Key).forEach((part, index) => {
      const tokens = parsePointer(this.target.key[index] ?? "")
      const last = tokens.pop() ?? ""
      let parent = document
      for (const token of tokens) {
        if (getOwn(parent, token) === undefined) setOwn(parent, token, {})
        parent = getOwn(parent, token) as MutableObject
      }
      const isAbsent = part === null && !this.admitsNull(index)
      if (!isAbsent) setOwn(parent, last, part)
    })
    return { collection: this.target.name, op: "delete", document }
  }

  private admitsNull(index: number): boolean {
    return locate(this.target.writeSchema.shape, parsePointer(this.target.key[index] ?? "")).shape.types.has("null")
  }
}
