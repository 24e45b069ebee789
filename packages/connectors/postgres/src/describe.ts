import type { Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import type { TableName } from "./sql.js"
import { CHECKPOINTS_TABLE, type Table } from "./tables.js"

const relation = (c: string): string => `
  ${c}.oid::int8::float8 AS oid, (SELECT nspname FROM pg_namespace WHERE oid = ${c}.relnamespace) AS schema,
  ${c}.relname AS table, ${c}.relfilenode::int8::float8 AS file, ${c}.relpersistence = 'p' AS logged,
  ${c}.relreplident AS "replicaIdentity",
  ${c}.xmin::text::float8 AS version,
  (SELECT coalesce(json_agg(json_build_object(
      'id', coalesce((SELECT oid FROM pg_constraint WHERE conrelid = i.indrelid AND conindid = i.indexrelid
        AND contype IN ('p', 'u')), i.indexrelid)::int8,
      'primary', i.indisprimary, 'replicaIdentity', i.indisreplident, 'deferrable', NOT i.indimmediate,
      'nullsAreEqual', (to_jsonb(i)->>'indnullsnotdistinct' = 'true') IS TRUE,
      'columns', (SELECT json_agg(a.attname ORDER BY k.place)
        FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(attnum, place)
        JOIN pg_attribute a ON a.attrelid = ${c}.oid AND a.attnum = k.attnum WHERE k.place <= i.indnkeyatts)
    ) ORDER BY i.indimmediate DESC, i.indisprimary DESC, i.indisreplident DESC, i.indexrelid), '[]')
    FROM pg_index i WHERE i.indrelid = ${c}.oid AND i.indisunique AND i.indisvalid
      AND i.indpred IS NULL AND i.indexprs IS NULL) AS "uniqueIndexes"`

// pg_partition_tree would wait for the lock of any partition that DDL is working on.
const partitions = (kind: "r" | "f"): string => `
  WITH RECURSIVE tree(oid, links) AS (SELECT c.oid, '{}'::jsonb UNION ALL
    SELECT inhrelid, links || jsonb_build_object(inhrelid, h.xmin::text) FROM pg_inherits h JOIN tree ON inhparent = tree.oid)
  SELECT coalesce(json_agg(leaf ORDER BY leaf.oid), '[]')
  FROM (SELECT ${relation("p")}, links FROM tree JOIN pg_class p USING (oid) WHERE p.relkind = '${kind}') leaf`

/** Smaller oids are the system's own. */
const FIRST_USER_OID = 16_384

// It follows a column's type through domains, arrays, ranges, multiranges and composite types.
const SPELLINGS = `
  WITH RECURSIVE used(oid) AS (SELECT a.atttypid UNION SELECT part.oid FROM used JOIN pg_type t USING (oid), LATERAL (
      VALUES (t.typbasetype), (t.typelem)
      UNION ALL SELECT rngsubtype FROM pg_range r WHERE t.typtype IN ('r', 'm')
        AND (rngtypid = t.oid OR to_jsonb(r)->>'rngmultitypid' = t.oid::text)
      UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid
    ) part(oid) WHERE part.oid >= ${FIRST_USER_OID})
  SELECT json_object_agg(spelling.oid, spelling.text) FROM used JOIN pg_type t USING (oid), LATERAL (
    SELECT oid::text, enumlabel::text FROM pg_enum WHERE enumtypid = t.oid
    UNION ALL SELECT 'version of ' || oid, xmin::text FROM pg_enum WHERE enumtypid = t.oid
    UNION ALL SELECT t.oid::text, ARRAY(SELECT attnum FROM pg_attribute
      WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY 1)::text WHERE t.typtype = 'c'
    UNION ALL SELECT 'last field of ' || t.oid, relnatts::text FROM pg_class WHERE oid = t.typrelid
  ) spelling(oid, text)`

const ENUM_BENEATH_DOMAINS = `
  WITH RECURSIVE base(oid) AS (SELECT a.atttypid UNION SELECT typbasetype FROM base JOIN pg_type USING (oid))
  SELECT format_type(oid, NULL) FROM base JOIN pg_type USING (oid) WHERE typtype = 'e' AND oid <> a.atttypid`

// TimescaleDB gives a hypertable this trigger, and keeps its chunks in a schema of its own.
const CHILDREN = `CASE WHEN c.relkind = 'p' THEN NULL
  WHEN c.relhastriggers AND EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgname = 'ts_insert_blocker') THEN 'chunks'
  WHEN c.relhassubclass THEN (SELECT CASE WHEN k.relnamespace::regnamespace::text = '_timescaledb_internal' THEN 'chunks' ELSE 'tables' END
    FROM pg_inherits h JOIN pg_class k ON k.oid = h.inhrelid WHERE h.inhparent = c.oid LIMIT 1) END`

const TABLES = `
  SELECT ${relation("c")}, c.relkind = 'p' AS partitioned, c.relispartition AS "isPartition",
    CASE WHEN c.relkind = 'p' THEN (${partitions("r")}) ELSE '[]' END AS partitions,
    CASE WHEN c.relkind = 'p' THEN (${partitions("f")}) ELSE '[]' END AS "foreignPartitions", c.relnatts AS "lastNumber",
    ${CHILDREN} AS children, pg_has_role(c.relowner, 'USAGE') AS owned, row_security_active(c.oid) AS "hidesRows",
    greatest(c.reltuples, 0)::float8 AS "estimatedRows", obj_description(c.oid, 'pg_class') AS comment,
    (SELECT coalesce(json_agg(json_build_object(
        'name', a.attname, 'number', a.attnum, 'version', a.xmin::text,
        'typeOid', a.atttypid::int8, 'typeModifier', a.atttypmod, 'type', format_type(a.atttypid, a.atttypmod),
        'collation', nullif(a.attcollation, 0)::regcollation::text, 'notNull', a.attnotnull,
        'generated', (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
          WHERE adrelid = c.oid AND adnum = a.attnum AND a.attgenerated <> ''),
        'virtual', a.attgenerated = 'v', 'hasDefault', a.atthasdef OR a.attidentity <> '',
        'addedWithDefault', a.atthasmissing, 'isAlwaysIdentity', a.attidentity = 'a',
        'enumType', CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN (${ENUM_BENEATH_DOMAINS}) END,
        'spellings', CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN (${SPELLINGS}) END,
        'comment', (SELECT description FROM pg_description
          WHERE objoid = c.oid AND classoid = 'pg_class'::regclass AND objsubid = a.attnum),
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

const USER_TABLES = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
  AND c.relname NOT IN ('${CHECKPOINTS_TABLE}', 'flow_watermarks')`

const EXTENSION = `(SELECT extname FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
  WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e')`

/** Every table that is neither the system's nor Tailrace's own. */
export const listTables = (database: Database): Effect.Effect<Array<Table>, Failure> =>
  database.query<Table>(`${TABLES} AND ${USER_TABLES} ORDER BY n.nspname, c.relname`)

/** A relation with rows, which is no ordinary table of the application's. */
export interface SpecialRelation extends TableName {
  readonly kind: "r" | "p" | "m" | "f"
  readonly extension: string | null
}

/** Materialized views, foreign tables, and the tables of extensions. */
export const listSpecialRelations = (database: Database): Effect.Effect<Array<SpecialRelation>, Failure> =>
  database.query<SpecialRelation>(`
    SELECT n.nspname AS schema, c.relname AS table, c.relkind AS kind, ${EXTENSION} AS extension
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE ${USER_TABLES} AND NOT c.relispartition
      AND (c.relkind IN ('m', 'f') OR c.relkind IN ('r', 'p') AND ${EXTENSION} IS NOT NULL) ORDER BY 1, 2`)
