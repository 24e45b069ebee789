import { type SqlDatabase, sqlOver } from "../../sql.js"
import { openSqlite } from "../../sqlite-driver.js"

/** An empty database in memory. */
export function openScratch(): SqlDatabase & { close(): void } {
  const connection = openSqlite(":memory:")
  return { ...sqlOver(connection), close: () => connection.close() }
}
