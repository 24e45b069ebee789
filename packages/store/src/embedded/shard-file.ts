import { join } from "node:path"
import { COMPACTED_TABLE } from "../sqlite/compacted-table.js"
import { type Connection, openForWriting, randomId } from "../sqlite/connection.js"
import { STATE_TABLE } from "../sqlite/state-table.js"
import { type Shard, shardLabel } from "../store.js"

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
    floor_mark INTEGER NOT NULL DEFAULT 0,
    is_shared INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE tailrace_journal (
    offset INTEGER PRIMARY KEY,
    next INTEGER NOT NULL,
    time INTEGER NOT NULL,
    ends_transaction INTEGER NOT NULL,
    bytes_before INTEGER NOT NULL,
    changes TEXT NOT NULL
  );
  CREATE TABLE tailrace_shares (
    offset INTEGER NOT NULL,
    reader TEXT NOT NULL,
    share TEXT NOT NULL,
    PRIMARY KEY (offset, reader)
  );
  ${COMPACTED_TABLE};
  ${STATE_TABLE}`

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
  /** 1 once the journal was compacted as one that `isShared`. */
  readonly is_shared: number
}

export interface BatchRow {
  readonly offset: number
  readonly next: number
  readonly time: number
  readonly ends_transaction: number
  readonly changes: string
}

export const shardPath = (directory: string, shard: Shard): string =>
  join(directory, "shards", `${shardLabel(shard)}.db`)

export const openShardFile = (path: string, isDurable: boolean): Connection =>
  openForWriting(path, isDurable, (connection) => {
    connection.exec(TABLES)
    connection.prepare("INSERT INTO tailrace_shard (journal_id) VALUES (?)").run(randomId())
  })
