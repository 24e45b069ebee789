import { createHash } from "node:crypto"
import {
  type Change,
  type Document,
  getOwn,
  isArray,
  isObject,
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

/** Starts the entry of a rejected row. That of a key starts with a bracket. */
const REJECTED = "!"

const digestOf = (text: string): string => createHash("sha256").update(text).digest("base64").slice(0, 22)

/** Remembers each key of a table, to tell which rows have changed and which have vanished. */
export class RowLedger {
  private readonly entries: StateSpace<Entry>

  constructor(
    state: State,
    private readonly target: Collection,
    /** Given if the collection redacts a part of its key. */
    private readonly redact?: (document: Document) => Document,
  ) {
    this.entries = state.space(`rows of ${target.name}`)
  }

  /**
   * Says whether the row is new or changed, if it is either. Of two rows with one key, the later wins. Where the
   * collection reduces, it adds the deletion that lets the row replace the key's value.
   */
  record(document: Document, file: string, reading: number, changes: Array<Change>): "c" | "u" | undefined {
    const { readSchema } = this.target
    const key = this.storedKey(document)
    const known = this.entries.get(key)
    if (known?.[0] === reading && known[2] > file) return undefined
    const digest = digestOf(stringifyJson(document))
    this.entries.set(key, [reading, digest, file])
    // Within one reading, a line that repeats the one before it is still an event of its own.
    if (known?.[1] === digest && known[0] !== reading) return undefined
    if (readSchema.reducer.dependsOnHistory) changes.push(this.deletion(key))
    return known === undefined ? "c" : "u"
  }

  /** Says whether a bad row has not been rejected before. Its key keeps the last good value meanwhile. */
  recordReject(document: Document, malformed: string | undefined, file: string, reading: number): boolean {
    const key = malformed === undefined ? this.keyOfBadRow(document) : undefined
    const known = key === undefined ? undefined : this.entries.get(key)
    // Without a digest, the next good row counts as a change, and so supersedes the reject.
    if (key !== undefined && known !== undefined && known[0] !== reading) this.entries.set(key, [reading, "", file])
    const own = REJECTED + digestOf(malformed ?? stringifyJson(document))
    const isNew = this.entries.get(own) === undefined
    this.entries.set(own, [reading, "", file])
    return isNew
  }

  private keyOfBadRow(document: Document): string | undefined {
    const key = this.target.keyOf(document)
    return key.some((part) => isArray(part) || isObject(part)) ? undefined : this.storedKey(document)
  }

  /** An entry from before the key was redacted moves to its digest, or it would count as vanished. */
  private storedKey(document: Document): string {
    const clear = packKey(this.target.keyOf(document))
    const key = this.redact === undefined ? clear : packKey(this.target.keyOf(this.redact(document)))
    const former = key === clear ? undefined : this.entries.get(clear)
    if (former !== undefined) {
      this.entries.delete(clear)
      this.entries.set(key, former)
    }
    return key
  }

  /** Forgets the keys that `reading` did not come across, and gives their deletions a batch at a time. */
  *sweep(reading: number): Iterable<Array<Change>> {
    let changes: Array<Change> = []
    let seen = 0
    for (const [key, [last]] of this.entries.scan()) {
      if (last !== reading) {
        this.entries.delete(key)
        if (!key.startsWith(REJECTED)) changes.push(this.deletion(key))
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
