import { createRequire } from "node:module"
import { type SqlDatabase, type SqliteConnection, sqlOver } from "../../sql.js"

type Driver = new (path: string) => SqliteConnection & { close(): void }

/** An empty database in memory. The driver is loaded here, so that a pipeline without SQL is checked without it. */
export function openScratch(): SqlDatabase & { close(): void } {
  const Database = createRequire(import.meta.url)("better-sqlite3") as Driver
  const connection = new Database(":memory:")
  return { ...sqlOver(connection), close: () => connection.close() }
}
