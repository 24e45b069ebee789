import { type Change, type Document, decodeStored, type Entry, encodeStored, type Operation } from "@tailrace/documents"
import { decodeChanges } from "../batch-codec.js"
import type { Batch, Compaction, CompactionRule, Origin } from "../store.js"
import type { Connection } from "./connection.js"

/** The oldest part of a journal. Each key keeps one row, at the offset of its latest change. */
export const COMPACTED_TABLE = `
  CREATE TABLE tailrace_compacted (
    offset INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    place INTEGER NOT NULL,
    collection TEXT NOT NULL,
    key TEXT NOT NULL,
    op TEXT NOT NULL,
    document TEXT NOT NULL
  );
  CREATE INDEX tailrace_compacted_keys ON tailrace_compacted (collection, key)`

/** One step of compaction holds the event loop for about as long as one commit of this size does. */
export const COMPACTION_STEP_BYTES = 512 * 1024

const COMPACTED_BATCH_BYTES = 256 * 1024

/** Where the compacted part ends. */
export interface Floor {
  readonly offset: number
  /** The time of the last batch that was compacted. */
  readonly mark: number
  readonly isShared: boolean
}

export interface EncodedBatch {
  readonly offset: number
  readonly time: number
  readonly changes: string
}

interface CompactedRow {
  readonly offset: number
  readonly time: number
  readonly place: number
  readonly collection: string
  readonly op: Operation
  readonly document: string
}

interface Placed extends Change {
  readonly offset: number
  readonly time: number
  readonly index: number
  readonly rule: CompactionRule | undefined
  readonly key: string
}

/** The compacted changes from `offset` on, as much as makes one batch. */
export function readCompacted(connection: Connection, producer: string, floor: Floor, offset: number): Batch {
  const select = connection.prepare<[number], CompactedRow>(
    "SELECT * FROM tailrace_compacted WHERE offset >= ? ORDER BY offset",
  )
  const changes: Array<Change> = []
  const origins: Array<Origin> = []
  let [bytes, next] = [0, floor.offset]
  for (const row of select.iterate(offset)) {
    // Readers order journals by their batches' times, and another journal may have a change that falls between.
    if (floor.isShared && row.time !== (origins[0]?.publication.time ?? row.time)) {
      next = row.offset
      break
    }
    changes.push({ collection: row.collection, op: row.op, document: decodeStored(row.document) as Document })
    origins.push({ offset: row.offset, publication: { time: row.time, producer }, index: row.place })
    bytes += row.document.length
    if (bytes < COMPACTED_BATCH_BYTES) continue
    next = row.offset + 1
    break
  }
  const publication = origins.at(-1)?.publication ?? { time: floor.mark, producer }
  return { offset, next, mark: floor.mark, publication, origins, changes, bytes, endsTransaction: true }
}

/** Folds batches into the table. It costs the same however much is compacted already. */
export function compactBatches(
  connection: Connection,
  batches: ReadonlyArray<EncodedBatch>,
  request: Compaction,
): void {
  withoutReplaced(batches.flatMap((batch) => placedChanges(batch, request))).forEach(mover(connection))
}

const placedChanges = ({ changes, offset, time }: EncodedBatch, { ruleFor }: Compaction): Array<Placed> =>
  decodeChanges(changes).map(({ collection, op, document }, index) => {
    const rule = ruleFor(collection)
    const key = rule === undefined || op === "truncate" ? "" : rule.keyOf(document)
    return { collection, op, document, offset: offset + index, time, index, rule, key }
  })

/** Spares the table the changes that a later one of the same step replaces. */
function withoutReplaced(changes: ReadonlyArray<Placed>): Array<Placed> {
  const idOf = ({ collection, key }: Placed): string => `${collection} ${key}`
  const latest = new Map(changes.map((change) => [idOf(change), change]))
  return changes.filter(
    (change) => change.rule === undefined || change.rule.fold !== undefined || latest.get(idOf(change)) === change,
  )
}

function mover(connection: Connection): (change: Placed) => void {
  const insert = connection.prepare("INSERT INTO tailrace_compacted VALUES (?, ?, ?, ?, ?, ?, ?)")
  const ofKey = "FROM tailrace_compacted WHERE collection = ? AND key = ?"
  const select = connection.prepare<
    [string, string],
    { offset: number; time: number; op: Entry["op"]; document: string }
  >(`SELECT offset, time, op, document ${ofKey} ORDER BY offset DESC LIMIT 2`)
  const deleteRow = connection.prepare("DELETE FROM tailrace_compacted WHERE offset = ?")
  const deleteKey = connection.prepare(`DELETE ${ofKey}`)
  const deleteAll = connection.prepare("DELETE FROM tailrace_compacted WHERE collection = ?")

  /** Takes out the row that it has folded in. */
  function folded(change: Placed, fold: NonNullable<CompactionRule["fold"]>): Entry | undefined {
    const [earlier, another] = select.all(change.collection, change.key)
    if (another !== undefined && change.rule?.isSoleWriter) return undefined
    const both = fold(
      earlier && { op: earlier.op, document: decodeStored(earlier.document) as Document },
      change as Entry,
      earlier?.time ?? change.time,
    )
    if (both !== undefined && earlier !== undefined) deleteRow.run(earlier.offset)
    return both
  }

  return (change) => {
    const { collection, key, rule } = change
    const fold = change.op === "put" ? rule?.fold : undefined
    if (rule !== undefined && change.op === "truncate") deleteAll.run(collection)
    else if (rule !== undefined && fold === undefined) deleteKey.run(collection, key)
    const { op, document } = (fold && folded(change, fold)) ?? change
    if (op === "put" || !rule?.isSoleWriter)
      insert.run(change.offset, change.time, change.index, collection, key, op, encodeStored(document))
  }
}
