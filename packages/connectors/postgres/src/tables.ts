import type { Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import type { TableName } from "./sql.js"

export const CHECKPOINTS_TABLE = "tailrace_checkpoints"

export interface Column {
  readonly name: string
  readonly typeOid: number
  readonly typeModifier: number
  /** As DDL spells it, such as `numeric(12,2)`. */
  readonly type: string
  readonly notNull: boolean
  readonly generated: boolean
  readonly hasDefault: boolean
  readonly readable: boolean
}

/** A unique index over plain columns and all rows, checked at once rather than at commit. */
export interface UniqueIndex {
  readonly columns: ReadonlyArray<string>
  readonly primary: boolean
  readonly replicaIdentity: boolean
}

export interface Table extends TableName {
  readonly oid: number
  readonly partitioned: boolean
  readonly isPartition: boolean
  readonly logged: boolean
  /** Default (the primary key), nothing, full, or an index. */
  readonly replicaIdentity: "d" | "n" | "f" | "i"
  readonly owned: boolean
  readonly estimatedRows: number
  readonly columns: ReadonlyArray<Column>
  /** The primary key first. */
  readonly uniqueIndexes: ReadonlyArray<UniqueIndex>
}

const TABLES = `
  SELECT c.oid, n.nspname AS schema, c.relname AS table, c.relkind = 'p' AS partitioned,
    c.relispartition AS "isPartition", c.relpersistence = 'p' AS logged, c.relreplident AS "replicaIdentity",
    pg_has_role(c.relowner, 'USAGE') AS owned, greatest(c.reltuples, 0)::float8 AS "estimatedRows",
    (SELECT coalesce(json_agg(json_build_object(
        'name', a.attname, 'typeOid', a.atttypid::int8, 'typeModifier', a.atttypmod,
        'type', format_type(a.atttypid, a.atttypmod), 'notNull', a.attnotnull, 'generated', a.attgenerated <> '',
        'hasDefault', a.atthasdef OR a.attidentity <> '',
        'readable', has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
      ) ORDER BY a.attnum), '[]')
      FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
    (SELECT coalesce(json_agg(json_build_object(
        'primary', i.indisprimary, 'replicaIdentity', i.indisreplident,
        'columns', (SELECT json_agg(a.attname ORDER BY k.place)
          FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(attnum, place)
          JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum WHERE k.place <= i.indnkeyatts)
      ) ORDER BY i.indisprimary DESC, i.indisreplident DESC, i.indexrelid), '[]')
      FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indimmediate
        AND i.indpred IS NULL AND i.indexprs IS NULL) AS "uniqueIndexes"
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p')`

/** Those of the named tables that exist. */
export const describeTables = (
  database: Database,
  names: ReadonlyArray<TableName>,
): Effect.Effect<Array<Table>, Failure> =>
  database.query<Table>(`${TABLES} AND (n.nspname, c.relname) IN (SELECT * FROM unnest($1::name[], $2::name[]))`, [
    names.map(({ schema }) => schema),
    names.map(({ table }) => table),
  ])

/** Every table that is neither the system's, an extension's nor Tailrace's own. */
export const listTables = (database: Database): Effect.Effect<Array<Table>, Failure> =>
  database.query<Table>(`${TABLES} AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    AND c.relname <> '${CHECKPOINTS_TABLE}'
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e')
    ORDER BY n.nspname, c.relname`)

export const findTable = (tables: ReadonlyArray<Table>, name: TableName): Table | undefined =>
  tables.find(({ schema, table }) => schema === name.schema && table === name.table)

/** The indexes that tell all rows apart: no column of theirs is nullable, or missing from the log. */
export const candidateKeys = ({ uniqueIndexes, columns }: Table): Array<UniqueIndex> =>
  uniqueIndexes.filter((index) =>
    index.columns.every((name) =>
      columns.some((column) => column.name === name && column.notNull && !column.generated),
    ),
  )

/** The columns by which the log names an old row: `all`, an index's, or `undefined` if it names none. */
export function identityOf({ replicaIdentity, uniqueIndexes }: Table): "all" | ReadonlyArray<string> | undefined {
  if (replicaIdentity === "f") return "all"
  if (replicaIdentity === "n") return undefined
  return uniqueIndexes.find((index) => (replicaIdentity === "d" ? index.primary : index.replicaIdentity))?.columns
}
