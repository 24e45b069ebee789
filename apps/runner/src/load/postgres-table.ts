import type { ColumnType } from "@tailrace/files"
import type { Failure } from "@tailrace/pipeline"
import { type Database, executeLocking } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import { type ExistingColumn, type ExistingTable, FILE_COLUMN, type LoadPlan, type PlannedColumn } from "./target.js"

const POSTGRES_TYPES: Readonly<Record<ColumnType, string>> = {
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

/** What a value takes in a row, where that is always the same. Longer values can be moved out of the row. */
const FIXED_BYTES: Readonly<Partial<Record<ColumnType, number>>> = {
  integer: 8,
  date: 4,
  time: 8,
  timestamp: 8,
  timestamptz: 8,
}
const MAX_ROW_BYTES = 7900

/** The type of a new column. A row must fit into a page, which a thousand `bigint`s do not. */
export function typeFor({ type, isInt32 }: PlannedColumn, { columns }: LoadPlan): string {
  const isWide = columns.reduce((sum, column) => sum + (FIXED_BYTES[column.type] ?? 8), 0) > MAX_ROW_BYTES
  return type === "integer" && isInt32 && isWide ? "integer" : POSTGRES_TYPES[type]
}

export interface PostgresColumn extends ExistingColumn {
  /** With its domain, if it has one. */
  readonly ownType: string
  /** `GENERATED ALWAYS AS IDENTITY`, which takes a value in an insert but not in an update. */
  readonly isAlwaysIdentity: boolean
  /** The operator by which its unique indexes compare it, even if that is an extension's and not in the search path. */
  readonly equals: string
  /** The sequence that numbers it, qualified as needed and quoted. */
  readonly sequence: string | null
}

export interface PostgresTable extends ExistingTable {
  readonly columns: ReadonlyArray<PostgresColumn>
  /** It is no view and no foreign table, so its rows have a `ctid`. */
  readonly isStored: boolean
  /** Row security applies to this user. */
  readonly hidesRows: boolean
  /** Other tables inherit from it. Partitions do not count. */
  readonly hasChildren: boolean
  /** Some foreign key refers to it. */
  readonly isReferenced: boolean
  readonly refersToItself: boolean
  readonly hasTriggers: boolean
  /** A rule, a publication, a constraint that old rows may break or a missing permission makes it matter which rows are written. */
  readonly noticesWrites: boolean
}

const COLUMNS = `
  SELECT attname AS name, attnotnull AS "notNull", format_type(atttypid, atttypmod) AS "ownType",
    CASE WHEN typbasetype = 0 THEN format_type(atttypid, atttypmod) ELSE format_type(typbasetype, typtypmod) END AS declared,
    atthasdef OR attidentity <> '' OR typdefault IS NOT NULL AS "hasDefault",
    CASE WHEN attidentity <> '' THEN format('nextval(%L)', owned)
      ELSE coalesce(pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0), 'NULL') END AS "defaultSql",
    coalesce(to_json(pg_attribute) ->> 'attgenerated', '') <> '' AS "isGenerated", attidentity = 'a' AS "isAlwaysIdentity",
    coalesce((SELECT format('OPERATOR(%s.=)', opcnamespace::regnamespace) FROM pg_opclass JOIN pg_am ON pg_am.oid = opcmethod
      WHERE opcintype IN (atttypid, typbasetype) AND opcdefault AND amname = 'btree' LIMIT 1), '=') AS equals,
    CASE WHEN typcategory = 'N' THEN coalesce(owned, (SELECT refobjid::regclass::text FROM pg_depend JOIN pg_sequence ON seqrelid = refobjid
      WHERE classid = 'pg_attrdef'::regclass AND objid = pg_attrdef.oid AND refclassid = 'pg_class'::regclass
        AND pg_get_expr(adbin, adrelid) ~ '^nextval\\([^()]*\\)$' LIMIT 1)) END AS sequence
  FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
    LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    LEFT JOIN LATERAL (SELECT pg_get_serial_sequence(attrelid::regclass::text, attname) WHERE NOT attisdropped) serial (owned) ON true
  WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`

const TRAITS = `
  WITH RECURSIVE family (member) AS (
    SELECT $1::regclass::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member
  ), referring AS (SELECT conrelid FROM pg_constraint WHERE contype = 'f' AND confrelid IN (TABLE family))
  SELECT relkind IN ('r', 'p') AS "isStored", row_security_active(oid) AS "hidesRows",
    relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = oid) AS "hasChildren",
    EXISTS (TABLE referring) AS "isReferenced",
    EXISTS (SELECT FROM referring WHERE conrelid IN (TABLE family)) AS "refersToItself",
    EXISTS (SELECT FROM pg_trigger WHERE tgrelid IN (TABLE family) AND NOT tgisinternal) AS "hasTriggers",
    EXISTS (SELECT FROM pg_rewrite WHERE ev_class IN (TABLE family))
      OR EXISTS (SELECT FROM pg_constraint WHERE conrelid IN (TABLE family) AND NOT convalidated)
      OR (relispartition AND EXISTS (SELECT FROM pg_publication))
      OR EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_publication_tables ON (schemaname, tablename) = (n.nspname, c.relname) WHERE c.oid IN (TABLE family))
      OR NOT (has_table_privilege(oid, 'DELETE') AND has_table_privilege(oid, 'INSERT')) AS "noticesWrites"
  FROM pg_class WHERE oid = $1::regclass`

type Traits = Omit<PostgresTable, keyof ExistingTable>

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
export const describeTable = (database: Database, table: string): Effect.Effect<PostgresTable | undefined, Failure> =>
  Effect.gen(function* () {
    const { exists } = yield* database.one<{ exists: boolean }>("SELECT to_regclass($1) IS NOT NULL AS exists", [table])
    if (!exists) return undefined
    yield* executeLocking(database, `LOCK TABLE ${table} IN SHARE ROW EXCLUSIVE MODE`)
    const columns = yield* database.query<Omit<PostgresColumn, "type">>(COLUMNS, [table])
    const traits = yield* database.one<Traits>(TRAITS, [table])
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
      ...traits,
      files: files.map(({ file }) => file),
      columns: columns.map((column) => ({
        ...column,
        type: READ_AS.find(([declared]) => declared.test(column.declared))?.[1] ?? "text",
      })),
      keys: keys.map(({ names }) => names),
      // Rows that this user cannot see may be there all the same.
      isEmpty: !traits.hidesRows && (yield* database.query(`SELECT FROM ${table} LIMIT 1`)).length === 0,
    }
  })
