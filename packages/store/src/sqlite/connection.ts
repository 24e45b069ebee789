import { randomBytes } from "node:crypto"
import { statSync } from "node:fs"
import {
  Blocked,
  errorCode,
  type Failure,
  isFailure,
  messageOf,
  openSqlite,
  type SqlDatabase,
  sqlOver,
  Transient,
} from "@tailrace/pipeline"
import type Database from "better-sqlite3"
import * as Effect from "effect/Effect"

export type Connection = Database.Database

/** Kept in each file's `user_version`. */
const FORMAT_VERSION = 1

export const randomId = (): string => randomBytes(6).toString("hex")

/** Opens a file for durable writes, running `initialize` in the transaction that gives a new file its format. */
export function openForWriting(
  path: string,
  isDurable: boolean,
  initialize: (connection: Connection) => void,
): Connection {
  return opened(openSqlite(path), (connection) => {
    connection.pragma(`synchronous = ${isDurable ? "FULL" : "OFF"}`)
    if (formatOf(connection) === 0)
      connection.exec(`PRAGMA page_size = ${isDurable ? 16384 : 4096}; PRAGMA auto_vacuum = INCREMENTAL`)
    connection.exec("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216")
    if (formatOf(connection) > 0) return
    connection.transaction(() => {
      initialize(connection)
      connection.pragma(`user_version = ${FORMAT_VERSION}`)
    })()
  })
}

export const openForReading = (path: string): Connection =>
  opened(openSqlite(path, { readonly: true, fileMustExist: true }), formatOf)

function opened(connection: Connection, prepare: (connection: Connection) => unknown): Connection {
  try {
    prepare(connection)
    return connection
  } catch (error) {
    connection.close()
    throw error
  }
}

function formatOf(connection: Connection): number {
  const version = connection.pragma("user_version", { simple: true }) as number
  if (version <= FORMAT_VERSION) return version
  throw new Blocked({
    place: connection.name,
    message: `this file has format ${version}, and this release reads up to format ${FORMAT_VERSION}`,
    remedy: "Upgrade Tailrace.",
  })
}

/** Sorts what SQLite and the file system throw by how it is recovered from. */
export function storeFailure(place: string, error: unknown): Failure {
  if (isFailure(error)) return error
  const fault = { place, message: messageOf(error), cause: error }
  const code = errorCode(error)
  if (/^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(code) || error instanceof SyntaxError) {
    return new Blocked({ ...fault, remedy: "The file is damaged. Restore the data directory from a backup." })
  }
  if (/^(SQLITE_(CANTOPEN|READONLY|PERM)|EACCES|EPERM|EROFS|ENOTDIR|EEXIST)/.test(code)) {
    return new Blocked({ ...fault, remedy: "Give --data-dir a directory that this user may write." })
  }
  return new Transient({ ...fault, remedy: "Check that the data directory's disk is healthy and has room." })
}

export const attempt = <A>(place: string, action: () => A): Effect.Effect<A, Failure> =>
  Effect.try({ try: action, catch: (error) => storeFailure(place, error) })

export const sizeOnDisk = ({ name }: Connection): number =>
  [name, `${name}-wal`].reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0)

/**
 * A SQL derivation's statements, in the transaction that `begin` makes sure of. A fault in a statement itself is the
 * user's, and says nothing about the file; any other goes to `onBroken`, which gives what to throw.
 */
export function usersSql(
  connection: Connection,
  begin: () => void,
  onBroken: (failure: Failure) => Failure,
): SqlDatabase {
  const guarded = <A>(action: () => A): A => {
    begin()
    try {
      return action()
    } catch (error) {
      const isUsers = !/^SQLITE_(?!ERROR|CONSTRAINT|MISMATCH|TOOBIG|RANGE)/.test(errorCode(error))
      throw isUsers && connection.inTransaction ? error : onBroken(storeFailure(connection.name, error))
    }
  }
  return {
    prepare: (text) => {
      const { columns, run } = guarded(() => sqlOver(connection).prepare(text))
      return { columns, run: (parameters, onRow) => guarded(() => run(parameters, onRow)) }
    },
  }
}
