import { getOwn } from "@tailrace/documents"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, qualified, type TableName } from "../sql.js"
import type { Table } from "../tables.js"
import type { Server } from "./server.js"

export interface Member extends TableName {
  readonly oid: number
  /** New each time a table is added or its filter is changed, which tells that changes went unpublished. */
  readonly entry: number
  /** The publication names it, rather than its schema, its root or all tables. */
  readonly isListed: boolean
  /** Its changes come under its own name, rather than its root's or its partitions'. */
  readonly isPublished: boolean
  readonly rowFilter: string | null
  readonly columnList: ReadonlyArray<string> | null
}

export interface Publication {
  readonly name: string
  /** `undefined` if it does not exist yet. */
  readonly existing:
    | {
        readonly oid: number
        readonly owned: boolean
        readonly publishesAll: boolean
        readonly publishesGenerated: boolean
        readonly viaRoot: boolean
        /** Its owner, and the transaction that last changed that or its options. */
        readonly owner: number
        readonly version: string
        /** By name: the entries of the schemas that it publishes whole. */
        readonly schemas: { readonly [name: string]: string } | null
      }
    | undefined
  /** By table oid. */
  readonly members: ReadonlyMap<number, Member>
}

// Going through to_jsonb gives NULL for the catalogs' columns that an older server lacks.
const SCHEMAS = `(SELECT json_object_agg(nspname, s.oid ORDER BY s.oid) FROM pg_publication_namespace s
  JOIN pg_namespace n ON n.oid = pnnspid WHERE pnpubid = p.oid)`

const publicationQuery = (version: number): string => `
  SELECT oid, pubowner AS owner, xmin::text AS version, ${version < 150_000 ? "NULL" : SCHEMAS} AS schemas,
    pg_has_role(pubowner, 'USAGE') AS owned, pubviaroot AS "viaRoot",
    pubinsert AND pubupdate AND pubdelete AND pubtruncate AS "publishesAll",
    (to_jsonb(p)->>'pubgencols' = 's') IS TRUE AS "publishesGenerated"
  FROM pg_publication p WHERE pubname = $1`

const MEMBERS = `
  WITH published AS (
    SELECT c.oid, to_jsonb(t) AS details FROM pg_publication_tables t
    JOIN pg_namespace n ON n.nspname = t.schemaname
    JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t.tablename WHERE t.pubname = $1
  ), listed AS (
    SELECT prrelid AS oid, r.oid AS entry, to_jsonb(r)->>'prattrs' IS NOT NULL AS has_list
    FROM pg_publication_rel r WHERE prpubid = $2
  )
  SELECT c.oid, n.nspname AS schema, c.relname AS table, coalesce(entry, $2) AS entry,
    entry IS NOT NULL AS "isListed", details IS NOT NULL AS "isPublished", details->>'rowfilter' AS "rowFilter",
    CASE WHEN has_list THEN details->'attnames' END AS "columnList"
  FROM published FULL JOIN listed USING (oid) JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace`

export const readPublication = (database: Database, name: string): Effect.Effect<Publication, Failure> =>
  Effect.gen(function* () {
    const [existing] = yield* database.query<NonNullable<Publication["existing"]>>(publicationQuery(database.version), [
      name,
    ])
    const members = existing ? yield* database.query<Member>(MEMBERS, [name, existing.oid]) : []
    return { name, existing, members: new Map(members.map((member) => [member.oid, member])) }
  })

/** What the publication says of a table's rows, whether they come under its own name or its partitions'. */
export function membershipOf({ members, existing }: Publication, table: Table): Member | undefined {
  const own = members.get(table.oid)
  if (own?.isPublished || !table.partitioned || existing?.viaRoot !== false) return own?.isPublished ? own : undefined
  const leaves = table.partitions.map(({ oid }) => members.get(oid))
  const isWhole = leaves.every((leaf) => leaf?.isPublished && leaf.rowFilter === null && leaf.columnList === null)
  return isWhole ? (own ?? leaves[0]) : undefined
}

/** Changes if the publication may for a while have left out some of a table's changes, though its entry is the same. */
export const publishedAs = ({ existing }: Publication, { schema }: Table): string =>
  [existing?.owner, existing?.version, getOwn(existing?.schemas ?? {}, schema)].join("/")

/** Giving it another owner also changes its version, and is harmless. */
export const wasAltered = (before: string | undefined, now: string): boolean =>
  before !== undefined && before !== now && before.split("/")[0] === now.split("/")[0]

/** `ONLY` leaves out tables that inherit from it, whose own updates might fail if they were published. */
const tableList = (tables: ReadonlyArray<TableName>): string =>
  tables.map((table) => `ONLY ${qualified(table)}`).join(", ")

const unpublished = (publication: Publication, tables: ReadonlyArray<Table>): Array<Table> =>
  tables.filter((table) => membershipOf(publication, table) === undefined && !publication.members.has(table.oid))

/** The statement that publishes what is not yet published, if anything is not. */
function publishing(publication: Publication, tables: ReadonlyArray<Table>, { version }: Server): string | undefined {
  const name = identifier(publication.name)
  const missing = unpublished(publication, tables)
  if (publication.existing !== undefined)
    return missing.length === 0 ? undefined : `ALTER PUBLICATION ${name} ADD TABLE ${tableList(missing)}`
  const forTables = missing.length === 0 ? "" : ` FOR TABLE ${tableList(missing)}`
  const generated = version >= 180_000 ? ", publish_generated_columns = stored" : ""
  return `CREATE PUBLICATION ${name}${forTables} WITH (publish_via_partition_root = true${generated})`
}

/**
 * The server's reason to refuse a statement, which is tried and rolled back. The catalogs do not say who may publish a
 * table: Supabase lets its `postgres` role publish those of others.
 */
export const refusalOf = (database: Database, statement: string): Effect.Effect<string | undefined, Failure> =>
  database.execute(`BEGIN; SET LOCAL lock_timeout = '10s'; ${statement}`).pipe(
    Effect.as(undefined),
    Effect.catchTag("Blocked", ({ message }) => Effect.succeed(message)),
    Effect.ensuring(Effect.ignore(database.execute("ROLLBACK"))),
  )

export const publicationFaults = (
  database: Database,
  publication: Publication,
  tables: ReadonlyArray<Table>,
  server: Server,
): Effect.Effect<Array<Blocked>, Failure> =>
  Effect.gen(function* () {
    const { name, existing } = publication
    const place = `publication ${name}`
    const faults: Array<Blocked> = []
    if (existing?.publishesAll === false) {
      const remedy = `Run ALTER PUBLICATION ${identifier(name)} SET (publish = 'insert, update, delete, truncate');`
      faults.push(new Blocked({ place, message: "it leaves out some kinds of change", remedy }))
    }
    const statement = publishing(publication, tables, server)
    if (statement === undefined) return faults
    if (server.isStandby) {
      const remedy = `On the primary, run ${statement};`
      return [...faults, new Blocked({ place, message: "it cannot be changed on a standby", remedy })]
    }
    const foreign = unpublished(publication, tables).filter((table) => !table.owned)
    if (foreign.length === 0 && (existing?.owned ?? server.mayCreate)) return faults
    const refusal = yield* refusalOf(database, statement)
    if (refusal === undefined) return faults
    const lack =
      foreign.length > 0
        ? `does not own ${foreign.map(label).join(", ")}`
        : existing
          ? "does not own it"
          : "may not create it"
    const remedy = `As a role that owns the tables and ${existing ? "the publication" : "may create in the database"}, run ${statement};`
    return [...faults, new Blocked({ place, message: `the role ${server.user} ${lack} (${refusal})`, remedy })]
  })

/** Publishes the tables. With `exactly`, for a publication of our own, it also drops those no longer captured. */
export const publish = (
  database: Database,
  publication: Publication,
  tables: ReadonlyArray<Table>,
  server: Server,
  exactly: boolean,
): Effect.Effect<Publication, Failure> =>
  Effect.gen(function* () {
    const { name, existing, members } = publication
    const extra = [...members.values()].filter(
      ({ oid, isListed }) => isListed && !tables.some((table) => table.oid === oid),
    )
    const statements = [publishing(publication, tables, server) ?? []].flat()
    if (exactly && existing?.owned && !server.isStandby && extra.length > 0) {
      statements.push(`ALTER PUBLICATION ${identifier(name)} DROP TABLE ${tableList(extra)}`)
    }
    // The application's own DDL would queue behind this while it waits, so it gives up and is tried again.
    if (statements.length > 0) yield* database.execute(`SET LOCAL lock_timeout = '10s'; ${statements.join("; ")}`)
    const result = statements.length > 0 ? yield* readPublication(database, name) : publication
    const hidden = tables.find((table) => membershipOf(result, table) === undefined)
    if (hidden === undefined) return result
    return yield* new Blocked({
      place: label(hidden),
      message: `the publication ${name} gives its changes under its root's name, or filters its partitions one by one`,
      remedy: "Capture the root of the partitioned table, through a publication with publish_via_partition_root.",
    })
  })
