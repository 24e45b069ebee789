import { createHash } from "node:crypto"
import { join } from "node:path"
import { type Shard, shardName } from "../store.js"
import { type Connection, openForWriting, randomId } from "./sqlite.js"

/** The prefix leaves every other name to a SQL derivation's own tables. */
const TABLES = `
  CREATE TABLE tailrace_shard (
    journal_id TEXT NOT NULL,
    epoch INTEGER NOT NULL DEFAULT 0,
    head INTEGER NOT NULL DEFAULT 0,
    next_time INTEGER NOT NULL DEFAULT 0,
    checkpoint TEXT,
    bytes INTEGER NOT NULL DEFAULT 0,
    floor INTEGER NOT NULL DEFAULT 0,
    floor_mark INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE tailrace_journal (
    offset INTEGER PRIMARY KEY,
    next INTEGER NOT NULL,
    time INTEGER NOT NULL,
    ends_transaction INTEGER NOT NULL,
    bytes_before INTEGER NOT NULL,
    changes TEXT NOT NULL
  );
  CREATE TABLE tailrace_compacted (
    offset INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    place INTEGER NOT NULL,
    collection TEXT NOT NULL,
    key TEXT NOT NULL,
    op TEXT NOT NULL,
    document TEXT NOT NULL
  );
  CREATE INDEX tailrace_compacted_keys ON tailrace_compacted (collection, key);
  CREATE TABLE tailrace_state (
    space TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (space, key)
  ) WITHOUT ROWID`

/** The one row of `tailrace_shard`. */
export interface ShardRow {
  readonly journal_id: string
  readonly epoch: number
  readonly head: number
  /** The earliest publication time that the next batch may have. */
  readonly next_time: number
  readonly checkpoint: string | null
  /** The size of all batches ever appended. */
  readonly bytes: number
  /** What lay before this offset is now in `tailrace_compacted`. */
  readonly floor: number
  /** The time of the last batch that was compacted. */
  readonly floor_mark: number
}

export interface BatchRow {
  readonly offset: number
  readonly next: number
  readonly time: number
  readonly ends_transaction: number
  readonly changes: string
}

/** Readable, yet safe on any file system: the hash tells apart the names that the rest would not. */
export function shardPath(directory: string, shard: Shard): string {
  const hash = createHash("sha256").update(shardName(shard)).digest("hex").slice(0, 12)
  return join(directory, "shards", `${shard.task.replace(/[^\w-]+/g, "_").slice(0, 80)}.${hash}.db`)
}

export const openShardFile = (path: string, isDurable: boolean): Connection =>
  openForWriting(path, isDurable, (connection) => {
    connection.exec(TABLES)
    connection.prepare("INSERT INTO tailrace_shard (journal_id) VALUES (?)").run(randomId())
  })

/** A space of `tailrace_state`, which has an entry once the journal was compacted as one that `isShared`. */
export const SHARED_SPACE = "tailrace/shared-journal"
