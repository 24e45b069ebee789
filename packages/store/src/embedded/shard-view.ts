import { statSync } from "node:fs"
import { parseJson } from "@tailrace/documents"
import type { ShardView } from "../store.js"
import { type Connection, storeFailure } from "./sqlite.js"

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
      sorted(() => (descending ? falling : rising).all(space, above, below, limit)),
  }
}

export function viewOf(connection: Connection): ShardView {
  const text = connection.prepare("SELECT checkpoint FROM tailrace_shard").pluck().get() as string | null
  const sizeOf = (suffix: string): number => statSync(connection.name + suffix, { throwIfNoEntry: false })?.size ?? 0
  return {
    checkpoint: text === null ? undefined : parseJson(text),
    state: stateReader(connection),
    diskBytes: sizeOf("") + sizeOf("-wal"),
  }
}

/** The view of a shard that has never been opened. */
export const EMPTY_VIEW: ShardView = {
  checkpoint: undefined,
  state: { get: () => undefined, range: () => [] },
  diskBytes: 0,
}
