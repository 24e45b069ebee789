import { type Change, type Document, decodeStored, type Entry, encodeStored } from "@tailrace/documents"
import { decodeChanges } from "../batch-codec.js"
import type { Compaction, CompactionRule } from "../store.js"
import { type BatchRow, SHARED_SPACE } from "./shard-file.js"
import type { Connection } from "./sqlite.js"

/** One step holds the event loop for about as long as one commit of this size does. */
const STEP_BYTES = 512 * 1024

interface Placed extends Change {
  readonly offset: number
  readonly time: number
  readonly index: number
  readonly rule: CompactionRule | undefined
  readonly key: string
}

/**
 * Moves a journal's oldest batches into its compacted table, where each key keeps one row, at the offset of its latest
 * change. Each step is one transaction, and costs the same however much is compacted already. True if more is due.
 */
export function compactStep(connection: Connection, request: Compaction): boolean {
  const batches: Array<BatchRow> = []
  let bytes = 0
  for (const row of connection.prepare<[], BatchRow>("SELECT * FROM tailrace_journal ORDER BY offset").iterate()) {
    if (row.next > request.upTo || row.time >= request.publishedBefore) break
    batches.push(row)
    bytes += row.changes.length
    if (bytes >= STEP_BYTES) break
  }
  const last = batches.at(-1)
  if (last === undefined) return false
  const changes = withoutReplaced(batches.flatMap((batch) => placedChanges(batch, request)))
  connection
    .transaction(() => {
      changes.forEach(mover(connection))
      connection.prepare("DELETE FROM tailrace_journal WHERE offset <= ?").run(last.offset)
      connection.prepare("UPDATE tailrace_shard SET floor = ?, floor_mark = ?").run(last.next, last.time)
      if (request.isShared)
        connection.prepare("INSERT OR IGNORE INTO tailrace_state VALUES (?, '', '')").run(SHARED_SPACE)
      connection.exec("PRAGMA incremental_vacuum")
    })
    .immediate()
  // With nothing more to do for now, the freed space goes back to the file system.
  if (bytes < STEP_BYTES && !connection.inTransaction) connection.pragma("wal_checkpoint(TRUNCATE)")
  return bytes >= STEP_BYTES
}

const placedChanges = ({ changes, offset, time }: BatchRow, { ruleFor }: Compaction): Array<Placed> =>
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
  const select = connection.prepare<[string, string], { offset: number; op: Entry["op"]; document: string }>(
    `SELECT offset, op, document ${ofKey} ORDER BY offset DESC LIMIT 2`,
  )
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
