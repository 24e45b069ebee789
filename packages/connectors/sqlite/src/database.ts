import { existsSync, mkdirSync } from "node:fs"
import { dirname } from "node:path"
import {
  Blocked,
  type Failure,
  isFailure,
  messageOf,
  openSqlite,
  Refused,
  RefusedForNow,
  Transient,
} from "@tailrace/pipeline"
import type Sqlite from "better-sqlite3"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`

export const identifiers = (names: ReadonlyArray<string>): string => names.map(identifier).join(", ")

/** SQLite compares names without regard to the case of ASCII letters. */
export const folded = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase())

const codeOf = (error: unknown): string => (error instanceof Error && "code" in error ? String(error.code) : "")

const isBusy = (error: unknown): boolean => /^SQLITE_(BUSY|LOCKED)/.test(codeOf(error))

/** Sorts what SQLite and the file system throw by how it is recovered from. */
export function sqliteFailure(place: string, cause: unknown): Failure {
  if (isFailure(cause)) return cause
  const fault = { place, message: messageOf(cause), cause }
  const code = codeOf(cause)
  if (isBusy(cause)) return new Transient({ ...fault, remedy: "End the other program's transaction." })
  if (/^(SQLITE_(FULL|IOERR|NOMEM|PROTOCOL)|ENOSPC)/.test(code)) {
    return new Transient({ ...fault, remedy: "Check that the file's disk is healthy and has room." })
  }
  if (/^(SQLITE_(CANTOPEN|READONLY|PERM|NOTADB|CORRUPT)|E[A-Z]+$)/.test(code)) {
    return new Blocked({ ...fault, remedy: "Give the path of a sound SQLite file that this user may write." })
  }
  const misfit = { ...fault, remedy: "Change the table so that it can hold the data. Nothing was skipped." }
  if (code === "SQLITE_CONSTRAINT_FOREIGNKEY") return new RefusedForNow(misfit)
  return /^SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/.test(code) ? new Refused(misfit) : new Blocked(misfit)
}

export interface TableColumn {
  readonly name: string
  readonly type: string
  readonly notNull: boolean
}

export interface Table {
  readonly columns: ReadonlyArray<TableColumn & { readonly hasDefault: boolean }>
  /** Each set of columns that is unique, the primary key first. */
  readonly keys: ReadonlyArray<ReadonlyArray<string>>
  readonly hasConflictClause: boolean
}

const WHILE_LOCKED = Schedule.upTo(Schedule.jittered(Schedule.spaced("5 millis")), "30 seconds")

/** One connection to a file. Its errors come sorted by how they are recovered from. */
export class Database {
  constructor(
    readonly connection: Sqlite.Database,
    readonly place: string,
  ) {}

  attempt<A>(action: () => A): Effect.Effect<A, Failure> {
    return Effect.try({ try: action, catch: (error) => sqliteFailure(this.place, error) })
  }

  /** SQLite's own wait for a lock would stall this thread, and with it any task here that holds the lock. */
  execute(statements: string): Effect.Effect<void, Failure> {
    const once = this.attempt(() => void this.connection.exec(statements))
    return Effect.retry(once, { schedule: WHILE_LOCKED, while: (failure) => isBusy(failure.cause) })
  }

  /** Takes the write lock, unless this connection has it. */
  readonly begin: Effect.Effect<void, Failure> = Effect.suspend(() =>
    this.connection.inTransaction ? Effect.void : this.execute("BEGIN IMMEDIATE"),
  )

  describe(table: string): Table | undefined {
    const all = <Row>(sql: string, name: string): Array<Row> => this.connection.prepare<[string], Row>(sql).all(name)
    const names = (sql: string, name: string): Array<string> => all<{ name: string }>(sql, name).map((row) => row.name)
    const columns = all<{ name: string; type: string; notnull: number; pk: number; dflt_value: unknown }>(
      "SELECT * FROM pragma_table_info(?)",
      table,
    )
    if (columns.length === 0) return undefined
    const primary = names("SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk", table)
    const unique = names('SELECT name FROM pragma_index_list(?) WHERE "unique" AND NOT partial', table).map((index) =>
      names("SELECT coalesce(name, '') AS name FROM pragma_index_info(?)", index),
    )
    return {
      columns: columns.map(({ name, type, notnull, pk, dflt_value }) => ({
        name,
        type,
        notNull: notnull === 1,
        // An INTEGER PRIMARY KEY numbers the rows itself.
        hasDefault: dflt_value !== null || (pk > 0 && primary.length === 1 && folded(type) === "integer"),
      })),
      keys: [primary, ...unique].filter((key) => key.length > 0),
      hasConflictClause: names("SELECT sql AS name FROM sqlite_schema WHERE name = ? COLLATE NOCASE", table).some(
        (sql) => /\bON\s+CONFLICT\s+(?:IGNORE|REPLACE)\b/i.test(sql),
      ),
    }
  }
}

/** In WAL mode, readers and the writer never wait for each other. `dryRun` neither creates nor changes the file. */
export const openDatabase = (path: string, dryRun = false): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const open = (): Sqlite.Database => {
      if (dryRun) return existsSync(path) ? openSqlite(path, { readonly: true, timeout: 100 }) : openSqlite(":memory:")
      mkdirSync(dirname(path), { recursive: true })
      return openSqlite(path, { timeout: 0 })
    }
    const connection = yield* Effect.acquireRelease(
      Effect.try({ try: open, catch: (error) => sqliteFailure(path, error) }),
      (opened) => Effect.sync(() => opened.close()),
    )
    const database = new Database(connection, path)
    if (!dryRun) yield* database.execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    return database
  })

export const hasRows = ({ connection }: Database, table: string): boolean =>
  connection.prepare(`SELECT 1 FROM ${identifier(table)}`).get() !== undefined
