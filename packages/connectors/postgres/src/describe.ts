import type { Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import type { TableName } from "./sql.js"
import { CHECKPOINTS_TABLE, type Table } from "./tables.js"

const relation = (c: string): string => `
  ${c}.oid::int8::float8 AS oid, (SELECT nspname FROM pg_namespace WHERE oid = ${c}.relnamespace) AS schema,
  ${c}.relname AS table, ${c}.relfilenode::int8::float8 AS file, ${c}.relpersistence = 'p' AS logged,
  ${c}.relreplident AS "replicaIdentity",
  EXISTS (SELECT FROM pg_inherits h, pg_type t
    WHERE h.inhrelid = ${c}.oid AND t.oid = ${c}.reltype AND NOT h.xmin = t.xmin) AS "wasAttached",
  (SELECT coalesce(json_agg(json_build_object(
      'primary', i.indisprimary, 'replicaIdentity', i.indisreplident, 'deferrable', NOT i.indimmediate,
      'nullsAreEqual', (to_jsonb(i)->>'indnullsnotdistinct' = 'true') IS TRUE,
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
    SELECT oid, enumlabel::text FROM pg_enum WHERE enumtypid = t.oid
    UNION ALL SELECT t.oid, ARRAY(SELECT attnum FROM pg_attribute
      WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY 1)::text WHERE t.typtype = 'c'
  ) spelling(oid, text)`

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
        'spellings', CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN (${SPELLINGS}) END,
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
