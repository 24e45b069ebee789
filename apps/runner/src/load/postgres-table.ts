import type { ColumnType } from "@tailrace/files"
import type { Failure } from "@tailrace/pipeline"
import { type Database, executeLocking } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import { type ExistingTable, FILE_COLUMN } from "./target.js"

export const POSTGRES_TYPES: Readonly<Record<ColumnType, string>> = {
  text: "text",
  integer: "bigint",
  decimal: "numeric",
  boolean: "boolean",
  date: "date",
  time: "time",
  timestamp: "timestamp",
  timestamptz: "timestamptz",
  json: "jsonb",
}

/** Any other type is given the text as it is written, and reads that itself. */
const READ_AS: ReadonlyArray<readonly [declared: RegExp, type: ColumnType]> = [
  [/^(?:smallint|integer|bigint)$/, "integer"],
  [/^(?:numeric(?:\(.*\))?|money|real|double precision)$/, "decimal"],
  [/^boolean$/, "boolean"],
  [/^date$/, "date"],
  [/^time(?:\(\d\))? without time zone$/, "time"],
  [/^timestamp(?:\(\d\))? without time zone$/, "timestamp"],
  [/^timestamp(?:\(\d\))? with time zone$/, "timestamptz"],
  [/^jsonb?$/, "json"],
]

/** `table` is qualified and quoted. It is locked against other writers, but not against readers. */
export const describeTable = (database: Database, table: string): Effect.Effect<ExistingTable | undefined, Failure> =>
  Effect.gen(function* () {
    const { exists } = yield* database.one<{ exists: boolean }>("SELECT to_regclass($1) IS NOT NULL AS exists", [table])
    if (!exists) return undefined
    yield* executeLocking(database, `LOCK TABLE ${table} IN SHARE ROW EXCLUSIVE MODE`)
    const columns = yield* database.query<{ name: string; declared: string; notNull: boolean; hasDefault: boolean }>(
      `SELECT attname AS name, attnotnull AS "notNull", atthasdef OR attidentity <> '' OR typdefault IS NOT NULL AS "hasDefault",
        CASE WHEN typbasetype = 0 THEN format_type(atttypid, atttypmod) ELSE format_type(typbasetype, typtypmod) END AS declared
      FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
      WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
      [table],
    )
    const keys = yield* database.query<{ names: Array<string> }>(
      `SELECT ARRAY(SELECT attname::text FROM pg_attribute
        WHERE attrelid = indrelid AND attnum = ANY (indkey[:indnkeyatts - 1]) ORDER BY attnum) AS names
      FROM pg_index WHERE indrelid = $1::regclass AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
      ORDER BY indisprimary DESC, indexrelid`,
      [table],
    )
    const files = columns.some(({ name }) => name === FILE_COLUMN)
      ? yield* database.query<{ file: string }>(
          `SELECT DISTINCT "${FILE_COLUMN}"::text AS file FROM ${table} WHERE "${FILE_COLUMN}" IS NOT NULL`,
        )
      : []
    return {
      files: files.map(({ file }) => file),
      columns: columns.map((column) => ({
        ...column,
        type: READ_AS.find(([declared]) => declared.test(column.declared))?.[1] ?? "text",
      })),
      keys: keys.map(({ names }) => names),
      isEmpty: (yield* database.query(`SELECT FROM ${table} LIMIT 1`)).length === 0,
    }
  })
