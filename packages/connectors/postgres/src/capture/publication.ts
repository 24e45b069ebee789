import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, qualified, type TableName } from "../sql.js"
import type { Table } from "../tables.js"
import type { Server } from "./prerequisites.js"

export interface Publication {
  readonly name: string
  /** `undefined` if it does not exist yet. */
  readonly existing: { readonly owned: boolean; readonly publishesAll: boolean } | undefined
  /** By table oid. `entry` is new each time a table is added, which tells that changes in between went unpublished. */
  readonly members: ReadonlyMap<number, TableName & { readonly entry: number }>
}

export const readPublication = (database: Database, name: string): Effect.Effect<Publication, Failure> =>
  Effect.gen(function* () {
    const [existing] = yield* database.query<{ owned: boolean; publishesAll: boolean }>(
      `SELECT pg_has_role(pubowner, 'USAGE') AS owned,
        pubinsert AND pubupdate AND pubdelete AND pubtruncate AS "publishesAll"
      FROM pg_publication WHERE pubname = $1`,
      [name],
    )
    const members = yield* database.query<TableName & { oid: number; entry: number }>(
      `SELECT c.oid, n.nspname AS schema, c.relname AS table, coalesce(r.oid, p.oid) AS entry
      FROM pg_publication p JOIN pg_publication_tables t USING (pubname)
      JOIN pg_namespace n ON n.nspname = t.schemaname
      JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t.tablename
      LEFT JOIN pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = c.oid
      WHERE p.pubname = $1`,
      [name],
    )
    return { name, existing, members: new Map(members.map((member) => [member.oid, member])) }
  })

/** `ONLY` leaves out tables that inherit from it, whose own updates might fail if they were published. */
const tableList = (tables: ReadonlyArray<TableName>): string =>
  tables.map((table) => `ONLY ${qualified(table)}`).join(", ")

/** The statement that publishes what is not yet published, if anything is not. */
function publishing({ name, existing, members }: Publication, tables: ReadonlyArray<Table>): string | undefined {
  const missing = tables.filter((table) => !members.has(table.oid))
  if (existing !== undefined) {
    return missing.length === 0 ? undefined : `ALTER PUBLICATION ${identifier(name)} ADD TABLE ${tableList(missing)}`
  }
  const forTables = missing.length === 0 ? "" : ` FOR TABLE ${tableList(missing)}`
  return `CREATE PUBLICATION ${identifier(name)}${forTables} WITH (publish_via_partition_root = true)`
}

export function publicationFaults(
  publication: Publication,
  tables: ReadonlyArray<Table>,
  server: Server,
): Array<Blocked> {
  const { name, existing, members } = publication
  const place = `publication ${name}`
  if (existing?.publishesAll === false) {
    const remedy = `Run ALTER PUBLICATION ${identifier(name)} SET (publish = 'insert, update, delete, truncate');`
    return [new Blocked({ place, message: "it leaves out some kinds of change", remedy })]
  }
  const statement = publishing(publication, tables)
  const foreign = tables.filter((table) => !members.has(table.oid) && !table.owned)
  if (statement === undefined || (foreign.length === 0 && (existing?.owned ?? server.mayCreate))) return []
  const lack =
    foreign.length > 0
      ? `does not own ${foreign.map(label).join(", ")}`
      : existing
        ? "does not own it"
        : "may not create it"
  return [
    new Blocked({ place, message: `the role ${server.user} ${lack}`, remedy: `As a superuser, run ${statement};` }),
  ]
}

/** Publishes the tables. With `exactly`, for a publication of our own, it also drops those no longer captured. */
export const publish = (
  database: Database,
  publication: Publication,
  tables: ReadonlyArray<Table>,
  exactly: boolean,
): Effect.Effect<Publication, Failure> =>
  Effect.gen(function* () {
    const { name, existing, members } = publication
    const extra = [...members].filter(([oid]) => !tables.some((table) => table.oid === oid)).map(([, member]) => member)
    const statements = [publishing(publication, tables) ?? []].flat()
    if (exactly && existing?.owned && extra.length > 0) {
      statements.push(`ALTER PUBLICATION ${identifier(name)} DROP TABLE ${tableList(extra)}`)
    }
    if (statements.length === 0) return publication
    yield* database.execute(statements.join("; "))
    return yield* readPublication(database, name)
  })
