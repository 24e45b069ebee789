import { parseJson } from "@tailrace/documents"
import { type Connection, sizeOnDisk } from "../sqlite/connection.js"
import { stateReader } from "../sqlite/state-table.js"
import type { ShardView } from "../store.js"

export function viewOf(connection: Connection): ShardView {
  const text = connection.prepare("SELECT checkpoint FROM tailrace_shard").pluck().get() as string | null
  return {
    checkpoint: text === null ? undefined : parseJson(text),
    state: stateReader(connection),
    diskBytes: sizeOnDisk(connection),
  }
}
