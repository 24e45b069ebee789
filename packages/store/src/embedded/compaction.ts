import { COMPACTION_STEP_BYTES, compactBatches } from "../sqlite/compacted-table.js"
import type { Connection } from "../sqlite/connection.js"
import type { Compaction } from "../store.js"
import type { BatchRow } from "./shard-file.js"

/** Moves a journal's oldest batches into its compacted table, in one transaction. True if more is due. */
export function compactStep(connection: Connection, request: Compaction): boolean {
  // A share serves one reading, so it need not wait for the retention.
  if (connection.prepare("SELECT 1 FROM tailrace_shares WHERE offset < ?").get(request.upTo) !== undefined)
    connection.prepare("DELETE FROM tailrace_shares WHERE offset < ?").run(request.upTo)
  const batches: Array<BatchRow> = []
  let bytes = 0
  let hasMore = false
  for (const row of connection.prepare<[], BatchRow>("SELECT * FROM tailrace_journal ORDER BY offset").iterate()) {
    if (row.next > request.upTo || row.time >= request.publishedBefore) break
    hasMore = bytes >= COMPACTION_STEP_BYTES
    if (hasMore) break
    batches.push(row)
    bytes += row.changes.length
  }
  const last = batches.at(-1)
  if (last === undefined) return false
  connection
    .transaction(() => {
      compactBatches(connection, batches, request)
      connection.prepare("DELETE FROM tailrace_journal WHERE offset <= ?").run(last.offset)
      connection
        .prepare("UPDATE tailrace_shard SET floor = ?, floor_mark = ?, is_shared = is_shared OR ?")
        .run(last.next, last.time, +request.isShared)
      connection.exec("PRAGMA incremental_vacuum")
    })
    .immediate()
  // With nothing more to do for now, the freed space goes back to the file system.
  if (!hasMore && !connection.inTransaction) connection.pragma("wal_checkpoint(TRUNCATE)")
  return hasMore
}
