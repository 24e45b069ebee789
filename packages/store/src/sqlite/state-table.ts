import type { ShardView } from "../store.js"
import { type Connection, storeFailure } from "./connection.js"

export const STATE_TABLE = `
  CREATE TABLE tailrace_state (
    space TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (space, key)
  ) WITHOUT ROWID`

/** SQLite sorts every blob after every text. */
const ABOVE_ALL_TEXT = Buffer.alloc(1)

export function stateReader(connection: Connection): ShardView["state"] {
  const get = connection.prepare("SELECT value FROM tailrace_state WHERE space = ? AND key = ?").pluck()
  const between = "SELECT key, value FROM tailrace_state WHERE space = ? AND key > ? AND key < ? ORDER BY key"
  const [rising, falling] = [
    connection.prepare(`${between} LIMIT ?`).raw(),
    connection.prepare(`${between} DESC LIMIT ?`).raw(),
  ]
  const sorted = <A>(read: () => unknown): A => {
    try {
      return read() as A
    } catch (error) {
      throw storeFailure(connection.name, error)
    }
  }
  return {
    get: (space, key) => sorted(() => get.get(space, key)),
    range: (space, { above, below, descending, limit }) =>
      sorted(() => (descending ? falling : rising).all(space, above, below ?? ABOVE_ALL_TEXT, limit)),
  }
}

export function stateWriter(connection: Connection): (space: string, key: string, value: string | undefined) => void {
  const put = connection.prepare("INSERT OR REPLACE INTO tailrace_state VALUES (?, ?, ?)")
  const remove = connection.prepare("DELETE FROM tailrace_state WHERE space = ? AND key = ?")
  return (space, key, value) => void (value === undefined ? remove.run(space, key) : put.run(space, key, value))
}

/** The view of a shard that has never been opened. */
export const EMPTY_VIEW: ShardView = {
  checkpoint: undefined,
  state: { get: () => undefined, range: () => [] },
  diskBytes: 0,
}
