import type { Failure, Warning } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, qualified } from "../sql.js"
import type { Table } from "../tables.js"

// A statement can succeed and yet leave rows as they were: a BEFORE trigger may return NULL, a rule may do something
// else instead, and row security filters a DELETE. See https://www.postgresql.org/docs/current/ddl-rowsecurity.html.
// Any of them can be added at any time, so each transaction asks again, while its own locks keep them from changing.

const fires = (enabled: string): string =>
  `${enabled} IN ('A', CASE current_setting('session_replication_role') WHEN 'replica' THEN 'R' ELSE 'O' END::"char")`

/** TimescaleDB's own trigger changes no row. */
const FIRING_TRIGGERS = `FROM pg_trigger WHERE NOT tgisinternal AND tgname <> 'ts_insert_blocker' AND ${fires("tgenabled")}`

const IS_BEFORE_ROW = "tgtype & 3 = 3"
const IS_ON_INSERT_OR_UPDATE = "tgtype & 20 <> 0"

const isIntercepted = (
  oids: string,
): string => `(EXISTS (SELECT ${FIRING_TRIGGERS} AND tgrelid = ANY(${oids}) AND ${IS_BEFORE_ROW})
  OR EXISTS (SELECT FROM pg_class WHERE oid = ANY(${oids}) AND (relhasrules OR relrowsecurity AND row_security_active(oid))))`

const oidsOf = (tables: ReadonlyArray<Table>): string =>
  `'{${tables.flatMap((table) => [table, ...table.partitions].map(({ oid }) => oid))}}'::oid[]`

/** A sum that changes with the tables' column types, which may round a value, and with their foreign keys. */
const definitionOf = (oids: string): string => `(
  (SELECT coalesce(sum(hashtext(concat_ws(' ', attrelid, attnum, atttypid, atttypmod))), 0) FROM pg_attribute WHERE attrelid = ANY(${oids}) AND attnum > 0)
  + (SELECT coalesce(sum(oid::int8), 0) FROM pg_constraint WHERE conrelid = ANY(${oids}) AND contype = 'f'))`

/** Planning the assertion would cost a small commit more than running it. */
export const PREPARE_ASSERTION = `PREPARE tailrace_assert_plain(oid[], oid[], numeric) AS
  SELECT 1 / (NOT ${isIntercepted("$1")} AND ${definitionOf("$2")} = $3)::int`

/** A statement that divides by zero if any of the tables has an interceptor, or no longer has its given definition. */
export const assertPlain = (tables: ReadonlyArray<Table>, definitions: ReadonlyArray<string>): string =>
  `EXECUTE tailrace_assert_plain(${oidsOf(tables)}, '{${tables.map(({ oid }) => oid)}}', ${definitions.reduce((sum, each) => sum + BigInt(each), 0n)})`

const SELECT_POLICIES = `FROM pg_policy WHERE polrelid = given.oid AND polcmd IN ('r', '*')
  AND EXISTS (SELECT FROM unnest(polroles) role WHERE CASE WHEN role = 0 THEN true ELSE pg_has_role(role, 'USAGE') END)`

/** What stands between the writes to a table and its rows. */
export interface Interceptors {
  /** A write may change fewer rows than it should. */
  readonly any: boolean
  /** No policy lets this role see every row. */
  readonly hidesRows: boolean
  /** Those that fire, each with whether it can change the row that is written. */
  readonly triggers: ReadonlyArray<readonly [name: string, changesRow: boolean]>
  readonly rules: ReadonlyArray<string>
  /** Differs once a column or a foreign key has changed. */
  readonly definition: string
}

export const interceptorsOf = (
  database: Database,
  tables: ReadonlyArray<Table>,
): Effect.Effect<Array<Interceptors>, Failure> =>
  tables.length === 0
    ? Effect.succeed([])
    : database.query<Interceptors>(`
      SELECT ${isIntercepted("given.parts")} AS any,
        row_security_active(given.oid) AND NOT (
          EXISTS (SELECT ${SELECT_POLICIES} AND polpermissive AND pg_get_expr(polqual, polrelid) = 'true')
          AND NOT EXISTS (SELECT ${SELECT_POLICIES} AND NOT polpermissive)) AS "hidesRows",
        (SELECT coalesce(json_agg(json_build_array(tgname, ${IS_BEFORE_ROW} AND ${IS_ON_INSERT_OR_UPDATE}) ORDER BY tgname), '[]')
          ${FIRING_TRIGGERS} AND tgrelid = ANY(given.parts)) AS triggers,
        (SELECT coalesce(json_agg(rulename ORDER BY rulename), '[]') FROM pg_rewrite
          WHERE ev_class = given.oid AND ${fires("ev_enabled")}) AS rules,
        ${definitionOf("ARRAY[given.oid]")}::text AS definition
      FROM (VALUES ${tables.map((table, place) => `(${place}, ${table.oid}::oid, ${oidsOf([table])})`).join(", ")})
        given(place, oid, parts) ORDER BY place`)

export const seeAllRows = (table: Table): string =>
  `As the table's owner, run CREATE POLICY tailrace ON ${qualified(table)} TO <the URL's role> USING (true); and drop any restrictive policy for that role.`

/** In a mirror any trigger or rule is suspect, since what it did at the source is copied too. Elsewhere one may be meant to fire. */
export function triggerWarning(
  table: Table,
  { triggers, rules }: Interceptors,
  isMirrored: boolean,
): Warning | undefined {
  const suspects = [
    ...[...new Set(triggers.flatMap(([name, changesRow]) => (changesRow || isMirrored ? name : [])))].map((name) => ({
      kind: "trigger",
      name,
    })),
    ...(isMirrored ? rules : []).map((name) => ({ kind: "rule", name })),
  ]
  if (suspects.length === 0) return undefined
  const disabling = suspects.map(({ kind, name }) => `DISABLE ${kind.toUpperCase()} ${identifier(name)}`)
  return {
    place: label(table),
    message: `its ${suspects.map(({ kind, name }) => `${kind} ${name}`).join(", ")} ${suspects.length > 1 ? "fire" : "fires"} on the rows that Tailrace writes, so they may differ from the source's`,
    remedy: `Run ALTER TABLE ${qualified(table)} ${disabling.join(", ")}; and start the task again. tailrace verify --repair, or a mirror's --verify --repair, corrects the rows.`,
  }
}
