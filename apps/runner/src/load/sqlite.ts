import type { ColumnType } from "@tailrace/files"
import { Blocked, type Failure } from "@tailrace/pipeline"
import {
  affinityOf,
  type Database,
  folded,
  identifier,
  identifiers,
  openDatabase,
  readCheckpoints,
} from "@tailrace/sqlite"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { mergeRows } from "./sqlite-merge.js"
import { insertRows, type SqliteLoad } from "./sqlite-rows.js"
import { type ExistingTable, FILE_COLUMN, type LoadTarget, type PlannedColumn, writersOf } from "./target.js"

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
  const defaults = database.connection
    .prepare<[string], string>("SELECT coalesce(dflt_value, 'NULL') FROM pragma_table_info(?)")
    .pluck()
    .all(table)
  return {
    files: hasFiles ? database.connection.prepare<[], string>(files).pluck().all() : [],
    columns: found.columns.map(({ type, ...column }, at) => ({
      ...column,
      declared: type,
      type: readAs(type),
      defaultSql: defaults[at] ?? "NULL",
    })),
    keys: found.keys,
    isEmpty: database.connection.prepare(`SELECT 1 FROM ${identifier(table)}`).get() === undefined,
  }
}

export const openSqliteTarget = (path: string, name: string): Effect.Effect<LoadTarget, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(path)
    yield* database.begin
    const existing = yield* database.attempt(() => describeTable(database, name))
    const writers = writersOf(yield* database.attempt(() => readCheckpoints(database)), [folded(name)])
    const table = `main.${identifier(name)}`

    const write: LoadTarget["write"] = (plan, batches) =>
      Effect.gen(function* () {
        const { columns, key } = plan
        const names = columns.map((column) => column.name)
        if (new Set(names.map(folded)).size < names.length) {
          const message = "two columns' names differ only in case, which SQLite does not tell apart"
          return yield* new Blocked({ place: name, message, remedy: "Rename one of them." })
        }
        const define = (column: PlannedColumn): string => `${identifier(column.name)} ${typeOf(column)}`
        const unique = key.length === 0 ? "" : `, PRIMARY KEY (${identifiers(key)})`
        const create = `CREATE TABLE ${table} (${columns.map(define).join(", ")}${unique})`
        const additions = columns
          .filter((column) => !column.existing)
          .map((column) => `ALTER TABLE ${table} ADD COLUMN ${define(column)}`)
        yield* database.execute(existing === undefined ? create : additions.join(";"))

        const load: SqliteLoad = { database, name, table, plan, types: columns.map(typeOf) }
        if (existing !== undefined) return yield* mergeRows(load, existing, batches)
        yield* insertRows(load, `INSERT INTO ${table} (${identifiers(names)})`, batches)
        return { removed: 0 }
      })

    return {
      label: name,
      existing,
      writers,
      nameFor: (column) => (column.includes("\0") ? undefined : column),
      maxColumns: 2000,
      typeFor: ({ type }) => SQLITE_TYPES[type],
      write,
      commit: database.execute("COMMIT"),
    }
  })

const typeOf = ({ type, existing }: PlannedColumn): string => existing?.declared ?? SQLITE_TYPES[type]
