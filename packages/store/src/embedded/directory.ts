import { existsSync, mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { type Json, parseJson, stringifyJson } from "@tailrace/documents"
import { Blocked, errorCode, openSqlite } from "@tailrace/pipeline"
import { type Connection, openForReading, openForWriting, randomId } from "../sqlite/connection.js"
import type { Shard } from "../store.js"

const TABLES = `
  CREATE TABLE store (id TEXT NOT NULL, manifest TEXT);
  CREATE TABLE shards (task TEXT, range_begin INTEGER, range_end INTEGER, PRIMARY KEY (task, range_begin, range_end))`

const indexPath = (directory: string): string => join(directory, "store.db")

export const isDataDirectory = (directory: string): boolean => existsSync(indexPath(directory))

/** Holds the directory until the connection closes. The operating system lets go when the process dies. */
export function lockDirectory(directory: string): Connection {
  const created = mkdirSync(directory, { recursive: true, mode: 0o700 })
  if (created !== undefined) writeFileSync(join(directory, ".gitignore"), "*\n")
  const lock = openSqlite(join(directory, "lock"), { timeout: 500 })
  try {
    return lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
  } catch (error) {
    lock.close()
    if (errorCode(error) !== "SQLITE_BUSY") throw error
    throw new Blocked({
      place: directory,
      message: "another runner is using this data directory",
      remedy: "Stop that runner, or give this one its own --data-dir.",
    })
  }
}

/** A data directory's own file: its id, its manifest and the list of its shards. */
export class DirectoryIndex {
  readonly id: string

  private constructor(private readonly connection: Connection) {
    this.id = connection.prepare("SELECT id FROM store").pluck().get() as string
  }

  static forWriting(directory: string, isDurable: boolean): DirectoryIndex {
    mkdirSync(join(directory, "shards"), { recursive: true })
    const initialize = (connection: Connection): void => {
      connection.exec(TABLES).prepare("INSERT INTO store (id) VALUES (?)").run(randomId())
    }
    return new DirectoryIndex(openForWriting(indexPath(directory), isDurable, initialize))
  }

  static forReading(directory: string): DirectoryIndex {
    if (isDataDirectory(directory)) return new DirectoryIndex(openForReading(indexPath(directory)))
    const remedy = "Give the --data-dir, or the --store, that the pipeline runs with."
    throw new Blocked({ place: directory, message: "no pipeline has run in this data directory", remedy })
  }

  shards(): Array<Shard> {
    const rows = this.connection.prepare("SELECT * FROM shards").raw().all() as Array<[string, number, number]>
    return rows.map(([task, begin, end]) => ({ task, range: { begin, end } }))
  }

  has({ task, range }: Shard): boolean {
    const select = this.connection.prepare("SELECT 1 FROM shards WHERE (task, range_begin, range_end) = (?, ?, ?)")
    return select.get(task, range.begin, range.end) !== undefined
  }

  add({ task, range }: Shard): void {
    this.connection.prepare("INSERT OR IGNORE INTO shards VALUES (?, ?, ?)").run(task, range.begin, range.end)
  }

  remove({ task, range }: Shard): void {
    this.connection
      .prepare("DELETE FROM shards WHERE (task, range_begin, range_end) = (?, ?, ?)")
      .run(task, range.begin, range.end)
  }

  manifest(): Json | undefined {
    const text = this.connection.prepare("SELECT manifest FROM store").pluck().get() as string | null
    return text === null ? undefined : parseJson(text)
  }

  updateManifest(change: (manifest: Json | undefined) => Json): Json {
    const update = this.connection.transaction(() => {
      const manifest = change(this.manifest())
      this.connection.prepare("UPDATE store SET manifest = ?").run(stringifyJson(manifest))
      return manifest
    })
    return update.immediate()
  }

  close(): void {
    this.connection.close()
  }
}
