import { type Document, packKey, sizeOf } from "@tailrace/documents"
import { type Failure, guard, type Row, type Transactor, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { RoundRejects } from "../rejects/round.js"
import type { BindingBuffer, Gathered } from "./binding-buffer.js"
import { BOUNDS } from "./context.js"

/** Stored documents may be far larger than the changes to them, so they are loaded a page at a time. */
const MOST_KEYS_PER_LOAD = 2000
const FIRST_KEYS_PER_LOAD = 32

/** As many keys as fit a transaction, going by the largest document of the last page. */
function nextPageSize(size: number, largestBytes: number): number {
  const fitting = Math.floor(BOUNDS.materializationTransaction / Math.max(1, largestBytes))
  return Math.max(1, Math.min(MOST_KEYS_PER_LOAD, 8 * size, fitting))
}

type Groups = Gathered["groups"]

export interface RoundTarget {
  readonly buffers: ReadonlyArray<BindingBuffer>
  readonly load: Transactor["load"]
  readonly store: Transactor["store"]
  readonly rejects: RoundRejects
}

/** Loads what the round's changes reduce into, and stores the outcome. */
export const storeRound = (
  { buffers, load, store, rejects }: RoundTarget,
  round: ReadonlyArray<Gathered | undefined>,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    let writes: Array<Write> = []
    let loadedBytes = 0
    for (const [binding, gathered] of round.entries()) {
      if (gathered === undefined) continue
      const { truncate, groups } = gathered
      const buffer = buffers[binding] as BindingBuffer
      const { loads, collection } = buffer.binding
      if (!loads || truncate) {
        writes.push({ binding, truncate, rows: yield* guard(() => rowsOf(buffer, groups, undefined, rejects)) })
        continue
      }
      const all = [...groups]
      let rows: Array<Row> = []
      for (let first = 0; first < all.length; ) {
        const page = all.slice(first, first + (buffer.keysPerLoad ?? FIRST_KEYS_PER_LOAD))
        first += page.length
        const found = yield* load(
          binding,
          page.map(({ key }) => key),
        )
        const stored = new Map(found.map((document) => [packKey(collection.keyOf(document)), document]))
        rows.push(...(yield* guard(() => rowsOf(buffer, page, stored, rejects))))
        const sizes = found.map((document) => sizeOf(document))
        for (const size of sizes) loadedBytes += size
        buffer.keysPerLoad = nextPageSize(buffer.keysPerLoad ?? FIRST_KEYS_PER_LOAD, Math.max(0, ...sizes))
        if (loadedBytes < BOUNDS.materializationTransaction) continue
        yield* store([...writes, { binding, truncate, rows }])
        writes = []
        rows = []
        loadedBytes = 0
      }
      if (rows.length > 0) writes.push({ binding, truncate, rows })
    }
    yield* store(writes)
  })

function rowsOf(
  buffer: BindingBuffer,
  groups: Groups,
  stored: ReadonlyMap<string, Document> | undefined,
  rejects: RoundRejects,
): Array<Row> {
  const rows: Array<Row> = []
  for (const group of groups) {
    if (buffer.binding.deltaUpdates) {
      for (const [index, row] of buffer.deltaRows(group).entries())
        rows.push(rejects.trace(row, group.entries.slice(index, index + 1)))
      continue
    }
    const history = stored?.get(packKey(group.key))
    const entries = rejects.isOn
      ? rejects.reducible(group.entries, (some) => buffer.reducedRow({ ...group, entries: some }, history))
      : group.entries
    if (entries.length > 0)
      rows.push(
        rejects.trace(buffer.reducedRow(entries === group.entries ? group : { ...group, entries }, history), entries),
      )
  }
  return rows
}
