import { createRequire } from "node:module"
import type Database from "better-sqlite3"
import { Blocked, messageOf } from "./failure.js"

/** Version 13 crashes on Node 20. Version 12 aborts on Node 24.19 and later, when a statement is garbage collected. */
const DRIVER = Number.parseInt(process.versions.node, 10) >= 22 ? "better-sqlite3-13" : "better-sqlite3"

/** Opens a SQLite file. The driver is loaded only now, and two drivers in one process would break each other's locks. */
export function openSqlite(path: string, options?: Database.Options): Database.Database {
  try {
    const Driver = createRequire(import.meta.url)(DRIVER) as typeof Database
    return new Driver(path, options)
  } catch (cause) {
    if (!/Cannot find module|bindings file|NODE_MODULE_VERSION/.test(messageOf(cause))) throw cause
    throw new Blocked({
      place: DRIVER,
      message: `SQLite's driver is not installed for Node ${process.versions.node}`,
      remedy:
        "Install again with this Node, and without --omit=optional. Node 20 also needs better-sqlite3's install script to run, and may need a C++ compiler and Python for it.",
      cause,
    })
  }
}
