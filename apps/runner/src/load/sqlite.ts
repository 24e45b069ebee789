import { type Json, stringifyJson } from "@tailrace/documents"
import { type Batch, type ColumnType, eachBatch } from "@tailrace/files"
import { Blocked, type Failure, messageOf } from "@tailrace/pipeline"
import {
  affinityOf,
  type Database,
  folded,
  identifier,
  identifiers,
  onConflict,
  openDatabase,
  type SqlValue,
  sqliteFailure,
  valueEncoder,
} from "@tailrace/sqlite"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import {
  DOES_NOT_FIT,
  type ExistingTable,
  FILE_COLUMN,
  type LoadPlan,
  type LoadTarget,
  type PlannedColumn,
  REPEATED_KEY,
  RowFault,
} from "./target.js"

/** SQLite has no exact decimal but text. The word TEXT in a type is what keeps it from converting the value. */
const SQLITE_TYPES: Readonly<Record<ColumnType, string>> = {
  text: "TEXT",
  integer: "INTEGER",
  decimal: "DECIMAL_TEXT",
  boolean: "BOOLEAN",
  date: "DATE",
  time: "TIME",
  timestamp: "TIMESTAMP",
  timestamptz: "TIMESTAMPTZ",
  json: "JSON_TEXT",
}

const STAGING = "temp.tailrace_load"

function readAs(declared: string): ColumnType | undefined {
  const own = Object.entries(SQLITE_TYPES).find(([, name]) => name === declared.toUpperCase())
  if (own !== undefined) return own[0] as ColumnType
  const affinity = affinityOf(declared)
  if (affinity === "real" || /^(?:NUMERIC|DECIMAL)/i.test(declared)) return "decimal"
  return affinity === "integer" || affinity === "text" ? affinity : undefined
}

function describeTable(database: Database, table: string): ExistingTable | undefined {
  const found = database.describe(table)
  if (found === undefined) return undefined
  const files = `SELECT DISTINCT CAST("${FILE_COLUMN}" AS TEXT) FROM ${identifier(table)} WHERE "${FILE_COLUMN}" IS NOT NULL`
  const hasFiles = found.columns.some(({ name }) => name === FILE_COLUMN)
  return {
    files: hasFiles ? database.connection.prepare<[], string>(files).pluck().all() : [],
    columns: found.columns.map(({ type, ...column }) => ({ ...column, declared: type, type: readAs(type) })),
    keys: found.keys,
    isEmpty: database.connection.prepare(`SELECT 1 FROM ${identifier(table)}`).get() === undefined,
  }
}

export const openSqliteTarget = (path: string, name: string): Effect.Effect<LoadTarget, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(path)
    yield* database.begin
    const existing = yield* database.attempt(() => describeTable(database, name))
    const table = `main.${identifier(name)}`

    const write: LoadTarget["write"] = (plan, batches) =>
      Effect.gen(function* () {
        const { columns, key, remove } = plan
        const names = columns.map((column) => column.name)
        const list = identifiers(names)
        if (new Set(names.map(folded)).size < names.length) {
          const message = "two columns' names differ only in case, which SQLite does not tell apart"
          return yield* new Blocked({ place: name, message, remedy: "Rename one of them." })
        }
        const define = (column: PlannedColumn): string => `${identifier(column.name)} ${typeOf(column)}`
        const unique = key.length === 0 ? "" : `, PRIMARY KEY (${identifiers(key)})`
        const create = (target: string): string => `CREATE TABLE ${target} (${columns.map(define).join(", ")}${unique})`
        const additions = columns
          .filter((column) => !column.existing)
          .map((column) => `ALTER TABLE ${table} ADD COLUMN ${define(column)}`)
        yield* database.execute(existing === undefined ? create(table) : additions.join(";"))

        const { connection } = database
        const removed = yield* database.attempt(() => {
          if (remove === undefined) return 0
          if (remove === "all") return connection.prepare(`DELETE FROM ${table}`).run().changes
          return connection.prepare(`DELETE FROM ${table} WHERE ${identifier(FILE_COLUMN)} = ?`).run(remove.file)
            .changes
        })
        const meetsOldRows = existing?.isEmpty === false && remove !== "all"
        const into = (target: string): string =>
          `INSERT INTO ${target} (${list}) VALUES (${names.map(() => "?").join(", ")})`
        if (!meetsOldRows || (key.length === 0 && !plan.onlyCompare)) {
          yield* insert(database, [into(table)], plan, batches)
          return { removed }
        }
        yield* database.execute(create(STAGING))
        // The upsert alone would not notice a key that the file repeats.
        const upsert = plan.onlyCompare ? [] : [`${into(table)} ${onConflict(names, key)}`]
        yield* insert(database, [into(STAGING), ...upsert], plan, batches)
        if (!plan.onlyCompare) return { removed }
        const numbered = (source: string): string =>
          `SELECT ${list}, row_number() OVER (PARTITION BY ${list}) FROM ${source}`
        const missing = yield* database.attempt(() =>
          connection.prepare(`${numbered(STAGING)} EXCEPT ${numbered(table)}`).get(),
        )
        return { removed, holdsAll: missing === undefined }
      })

    return {
      label: name,
      existing,
      nameFor: (column) => (column.includes("\0") ? undefined : column),
      typeFor: (type) => SQLITE_TYPES[type],
      write,
      commit: database.execute("COMMIT"),
    }
  })

const typeOf = ({ type, existing }: PlannedColumn): string => existing?.declared ?? SQLITE_TYPES[type]

/** Runs each of the statements for each row. A broken key in the first means that the file repeats it. */
const insert = (
  database: Database,
  statements: ReadonlyArray<string>,
  { columns, key }: LoadPlan,
  batches: AsyncIterable<Batch<Array<Json>>>,
): Effect.Effect<void, Failure | RowFault> =>
  Effect.gen(function* () {
    const prepared = yield* database.attempt(() => statements.map((text) => database.connection.prepare(text)))
    const encoders = columns.map((column) => {
      const encode = valueEncoder(affinityOf(typeOf(column)), column.type === "decimal")
      return (value: Json): SqlValue => {
        try {
          return encode(column.type === "json" && value !== null ? stringifyJson(value) : value)
        } catch (error) {
          throw new RowFault({ row, column: column.name, message: `it ${messageOf(error)}`, remedy: DOES_NOT_FIT })
        }
      }
    })
    let row = 0
    const insertAll = (rows: ReadonlyArray<ReadonlyArray<Json>>): void => {
      for (const values of rows) {
        const bound = encoders.map((encode, at) => encode(values[at] as Json))
        for (const statement of prepared) statement.run(bound)
        row++
      }
    }
    const faultOf = (error: unknown): Failure | RowFault => {
      if (error instanceof RowFault) return error
      const failure = sqliteFailure(database.place, error)
      if (failure._tag !== "Blocked") return failure
      const failed = /^UNIQUE constraint failed: (.*)/s.exec(failure.message)?.[1]
      const isOwnKey = key.length > 0 && key.every((name) => `${failed},`.includes(`.${name},`))
      return new RowFault(
        isOwnKey
          ? { row, column: key.join(", "), ...REPEATED_KEY }
          : { row, message: failure.message, remedy: DOES_NOT_FIT },
      )
    }
    yield* eachBatch(database.place, batches, ({ rows }) => Effect.try({ try: () => insertAll(rows), catch: faultOf }))
  })
