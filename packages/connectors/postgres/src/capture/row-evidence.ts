import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { label, qualified } from "../sql.js"
import type { Partition, Relation, Table } from "../tables.js"
import type { BoundTable } from "./bound-table.js"
import { type Layout, withNewFiles } from "./definition.js"

// Some DDL is harmless or not according to the rows that it met, and the catalogs alone cannot tell. The rows' system
// columns can: https://www.postgresql.org/docs/current/ddl-system-columns.html

/** Whether a query finds a row, or `otherwise` if the table is locked, gone or not the role's to read. */
const finds = (database: Database, query: string, otherwise: boolean): Effect.Effect<boolean, Failure> =>
  database.query(`${query} LIMIT 1`).pipe(
    Effect.map((rows) => rows.length > 0),
    Effect.catchIf(
      ({ cause }) => /^(?:55P03|42)/.test(serverError(cause)?.code ?? ""),
      () => Effect.succeed(otherwise),
    ),
  )

/** Every transaction before it has ended by now. */
export const readHorizon = (database: Database): Effect.Effect<number, Failure> =>
  Effect.map(database.one<{ xid: string }>("SELECT pg_snapshot_xmin(pg_current_snapshot())::text AS xid"), ({ xid }) =>
    Number(BigInt(xid) & 0xffffffffn),
  )

/**
 * A table's last layout, as if it had had those of its new files that VACUUM FULL or CLUSTER gave it. Unlike a truncation
 * or an ALTER TABLE, they keep rows from before the `horizon` at which the old file was last seen.
 */
export function pastCompactions(
  database: Database,
  table: Table,
  last: Layout,
  horizon: number | undefined,
): Effect.Effect<Layout, Failure> {
  const hasOldRows = (relation: Relation): Effect.Effect<boolean, Failure> =>
    horizon === undefined || last.files[relation.oid] === undefined
      ? Effect.succeed(false)
      : finds(
          database,
          `SELECT FROM (SELECT xmin AS xid FROM ONLY ${qualified(relation)} LIMIT 1000) first WHERE age(xid) > age('${horizon}'::xid)`,
          false,
        )
  return Effect.map(Effect.filter(withNewFiles(last, table), hasOldRows), (compacted) => ({
    ...last,
    wasCompacted: compacted.length > 0,
    files: { ...last.files, ...Object.fromEntries(compacted.map(({ oid, file }) => [oid, file])) },
  }))
}

/**
 * The relations whose new file may hide a change that the log lacks: the truncation of a partition that is published
 * as its root, or a time of being unlogged. `truncatedBy` is the last transaction that the log has shown to truncate it.
 */
export const unexplainedFiles = (
  { table, isListed }: Pick<BoundTable, "table" | "isListed">,
  last: Layout,
  truncatedBy: number | null | undefined,
): Array<Relation> =>
  // Postgres does not let a table become unlogged while a publication lists it.
  !table.partitioned && isListed ? [] : withNewFiles(last, table).filter(({ version }) => version !== truncatedBy)

interface Attachment {
  readonly isSameTransaction: boolean
  /** The commands of that transaction that created the table and attached it. */
  readonly created: string
  readonly attached: string
}

// Attaching a table updates the catalog rows of all its columns, but never those of its system columns.
const ATTACHMENTS = `
  SELECT h.xmin = birth.xmin AS "isSameTransaction", birth.cmin::text AS created, h.cmin::text AS attached
  FROM pg_inherits h JOIN pg_attribute birth ON birth.attrelid = h.inhrelid AND birth.attname = 'ctid'
  WHERE h.inhrelid = ANY($1::oid[]) AND NOT EXISTS (SELECT FROM pg_attribute
    WHERE attrelid = h.inhrelid AND attnum > 0 AND xmin = birth.xmin AND cmin = birth.cmin)`

/** The rows that a table brings along when it is attached are not in the log. One that was attached empty is harmless. */
export const gainedRows = (
  database: Database,
  { files, links }: Layout,
  partitions: ReadonlyArray<Partition>,
): Effect.Effect<Array<string>, Failure> => {
  const broughtRows = (leaf: Partition): Effect.Effect<boolean, Failure> =>
    Effect.gen(function* () {
      const fresh = Object.keys(leaf.links).filter((oid) => links?.[oid] !== leaf.links[oid])
      const attachments = yield* database.query<Attachment>(ATTACHMENTS, [fresh])
      // Subtransactions have ids of their own, but share the numbers of their transaction's commands.
      const conditions = attachments.map(({ isSameTransaction, created, attached }) =>
        isSameTransaction && fresh.length === 1
          ? `cmin::text::int8 > ${created} AND cmin::text::int8 < ${attached}`
          : "true",
      )
      return (
        conditions.length > 0 &&
        (yield* finds(database, `SELECT FROM ONLY ${qualified(leaf)} WHERE ${conditions.join(" OR ")}`, true))
      )
    })
  return Effect.map(
    Effect.filter(
      partitions.filter(({ oid }) => files[oid] === undefined),
      broughtRows,
    ),
    (leaves) => leaves.map((leaf) => `${label(leaf)} was attached`),
  )
}
