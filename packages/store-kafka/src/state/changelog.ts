import { type Json, parseJson } from "@tailrace/documents"
import { type Connection, type End, STATE_TABLE, stateWriter } from "@tailrace/store"
import type { Contents } from "../replica.js"

// A shard's state topic has a record for each entry of its state, and one under this key that ends every transaction.
export const COMMIT_KEY = "commit"

export interface Commit extends End {
  readonly journalId: string
  /** Makes the record unlike every other. */
  readonly nonce: string
  /** As JSON text. */
  readonly checkpoint: string | null
}

export const entryKey = (space: string, key: string): string => JSON.stringify([space, key])

export const STATE_CONTENTS: Contents = {
  create: `${STATE_TABLE};
    CREATE TABLE last_commit (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE outbox (number INTEGER PRIMARY KEY, key TEXT NOT NULL, value TEXT)`,
  clear: "DELETE FROM tailrace_state; DELETE FROM last_commit",
  applier(connection) {
    const write = stateWriter(connection)
    const commit = connection.prepare("INSERT OR REPLACE INTO last_commit VALUES (1, ?)")
    return (key, value) => {
      if (key === COMMIT_KEY) commit.run(value)
      else write(...(JSON.parse(key) as [string, string]), value)
    }
  },
}

export function lastCommitIn(connection: Connection): Commit | undefined {
  const record = connection.prepare("SELECT record FROM last_commit").pluck().get() as string | undefined
  return record === undefined ? undefined : (JSON.parse(record) as Commit)
}

export const checkpointOf = (commit: Commit | undefined): Json | undefined =>
  commit?.checkpoint ? parseJson(commit.checkpoint) : undefined
