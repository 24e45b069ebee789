import type { Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import type { TableName } from "./sql.js"

export const CHECKPOINTS_TABLE = "tailrace_checkpoints"

export interface Column {
  readonly name: string
  /** Its place in the table, which a rename keeps and a drop does not free. */
  readonly number: number
  /** Changes with any DDL on the column. */
  readonly version: string
  readonly typeOid: number
  readonly typeModifier: number
  /** As DDL spells it, such as `numeric(12,2)`. */
  readonly type: string
  /** As DDL spells it, if the type has one. */
  readonly collation: string | null
  readonly notNull: boolean
  /** The expression of a generated column. */
  readonly generated: string | null
  readonly virtual: boolean
  readonly hasDefault: boolean
  /** The rows that were there before it got a value. */
  readonly addedWithDefault: boolean
  readonly readable: boolean
}

/** A unique index over plain columns and all rows. */
export interface UniqueIndex {
  readonly columns: ReadonlyArray<string>
  readonly primary: boolean
  readonly replicaIdentity: boolean
  /** It may hold duplicates until a statement or a transaction ends. */
  readonly deferrable: boolean
}

/** What tables and their partitions both have. */
export interface Relation extends TableName {
  readonly oid: number
  /** Names its file, which every rewrite replaces. */
  readonly file: number
  readonly logged: boolean
  /** It was a table of its own before it became a partition. */
  readonly wasAttached: boolean
  /** Default (the primary key), nothing, full, or an index. */
  readonly replicaIdentity: "d" | "n" | "f" | "i"
  /** The primary key first, and deferrable ones last. */
  readonly uniqueIndexes: ReadonlyArray<UniqueIndex>
}

export interface Table extends Relation {
  readonly partitioned: boolean
  readonly isPartition: boolean
  /** Those that hold rows, at any depth. */
  readonly partitions: ReadonlyArray<Relation>
  readonly owned: boolean
  /** Row security would hide rows from this role. */
  readonly hidesRows: boolean
  readonly estimatedRows: number
  readonly comment: string | null
  readonly columns: ReadonlyArray<Column>
  /** The tables that its foreign keys point to. */
  readonly references: ReadonlyArray<number>
  /** Deleting a row sets off a foreign key's action, such as a cascade. */
  readonly hasDeleteActions: boolean
  /** Its unique and exclusion constraints of any kind. */
  readonly exclusiveIndexes: number
}

const relation = (c: string): string => `
  ${c}.oid::int8::float8 AS oid, (SELECT nspname FROM pg_namespace WHERE oid = ${c}.relnamespace) AS schema,
  ${c}.relname AS table, ${c}.relfilenode::int8::float8 AS file, ${c}.relpersistence = 'p' AS logged,
  ${c}.relreplident AS "replicaIdentity",
  EXISTS (SELECT FROM pg_inherits h, pg_type t
    WHERE h.inhrelid = ${c}.oid AND t.oid = ${c}.reltype AND NOT h.xmin = t.xmin) AS "wasAttached",
  (SELECT coalesce(json_agg(json_build_object(
      'primary', i.indisprimary, 'replicaIdentity', i.indisreplident, 'deferrable', NOT i.indimmediate,
      'columns', (SELECT json_agg(a.attname ORDER BY k.place)
        FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(attnum, place)
        JOIN pg_attribute a ON a.attrelid = ${c}.oid AND a.attnum = k.attnum WHERE k.place <= i.indnkeyatts)
    ) ORDER BY i.indimmediate DESC, i.indisprimary DESC, i.indisreplident DESC, i.indexrelid), '[]')
    FROM pg_index i WHERE i.indrelid = ${c}.oid AND i.indisunique AND i.indisvalid
      AND i.indpred IS NULL AND i.indexprs IS NULL) AS "uniqueIndexes"`

// pg_partition_tree would wait for the lock of any partition that DDL is working on.
const PARTITIONS = `
  WITH RECURSIVE tree(oid) AS (SELECT c.oid UNION ALL SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
  SELECT coalesce(json_agg(leaf ORDER BY leaf.oid), '[]')
  FROM (SELECT ${relation("p")} FROM tree JOIN pg_class p USING (oid) WHERE p.relkind = 'r') leaf`

const TABLES = `
  SELECT ${relation("c")}, c.relkind = 'p' AS partitioned, c.relispartition AS "isPartition",
    CASE WHEN c.relkind = 'p' THEN (${PARTITIONS}) ELSE '[]' END AS partitions,
    pg_has_role(c.relowner, 'USAGE') AS owned, row_security_active(c.oid) AS "hidesRows",
    greatest(c.reltuples, 0)::float8 AS "estimatedRows", obj_description(c.oid, 'pg_class') AS comment,
    (SELECT coalesce(json_agg(json_build_object(
        'name', a.attname, 'number', a.attnum, 'version', a.xmin::text,
        'typeOid', a.atttypid::int8, 'typeModifier', a.atttypmod, 'type', format_type(a.atttypid, a.atttypmod),
        'collation', nullif(a.attcollation, 0)::regcollation::text, 'notNull', a.attnotnull,
        'generated', (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
          WHERE adrelid = c.oid AND adnum = a.attnum AND a.attgenerated <> ''),
        'virtual', a.attgenerated = 'v', 'hasDefault', a.atthasdef OR a.attidentity <> '',
        'addedWithDefault', a.atthasmissing,
        'readable', has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
      ) ORDER BY a.attnum), '[]')
      FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
    (SELECT coalesce(json_agg(confrelid::int8), '[]') FROM pg_constraint
      WHERE conrelid = c.oid AND contype = 'f') AS "references",
    c.oid IN (SELECT confrelid FROM pg_constraint WHERE contype = 'f' AND confdeltype <> 'a') AS "hasDeleteActions",
    (SELECT count(*)::int FROM pg_index WHERE indrelid = c.oid AND (indisunique OR indisexclusion)) AS "exclusiveIndexes"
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
    AND c.relname NOT IN ('${CHECKPOINTS_TABLE}', 'flow_watermarks')
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e')
    ORDER BY n.nspname, c.relname`)

export const findTable = (tables: ReadonlyArray<Table>, name: TableName): Table | undefined =>
  tables.find(({ schema, table }) => schema === name.schema && table === name.table)

/** The indexes that tell all rows apart: no column of theirs is nullable, or missing from the log. */
export const candidateKeys = ({ uniqueIndexes, columns }: Table): Array<UniqueIndex> =>
  uniqueIndexes.filter((index) =>
    index.columns.every((name) =>
      columns.some((column) => column.name === name && column.notNull && column.generated === null),
    ),
  )

/** The columns by which the log names an old row: `all`, an index's, or `undefined` if it names none. */
export function identityOf({ replicaIdentity, uniqueIndexes }: Relation): "all" | ReadonlyArray<string> | undefined {
  if (replicaIdentity === "f") return "all"
  if (replicaIdentity === "n") return undefined
  return uniqueIndexes.find(
    (index) => !index.deferrable && (replicaIdentity === "d" ? index.primary : index.replicaIdentity),
  )?.columns
}

/** The tables in their given order, except that each comes after those that its foreign keys point to. */
export function parentsFirst<Item>(items: ReadonlyArray<Item>, tableOf: (item: Item) => Table): Array<Item> {
  const visited = new Set<Item>()
  const visit = (item: Item): Array<Item> => {
    if (visited.has(item)) return []
    visited.add(item)
    const parents = tableOf(item).references.flatMap((oid) => items.filter((other) => tableOf(other).oid === oid))
    return [...parents.flatMap(visit), item]
  }
  return items.flatMap(visit)
}
