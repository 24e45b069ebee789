import type { Failure, Warning } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { grantReading, rowsOutsideTheLog } from "../capture/prerequisites.js"
import { refusalOf } from "../capture/publication.js"
import { defaultPrefix } from "../capture/slot.js"
import { type ConnectionConfig, connectTo, type Database } from "../connection.js"
import { listSpecialRelations, listTables, type SpecialRelation } from "../describe.js"
import { type Provider, providerOf } from "../providers.js"
import { identifier, label, qualified, type TableName } from "../sql.js"
import { findTable, isSameTable, type Table } from "../tables.js"
import { type DiscoveredTable, discovered, type Obstacle, obstacleOf } from "./tables.js"

/** What a mirror finds at its source. */
export interface Mirrorable {
  /** Any of these may be named in `--tables`. */
  readonly all: ReadonlyArray<DiscoveredTable>
  /** Those that it copies unasked. */
  readonly usual: ReadonlyArray<DiscoveredTable>
  /** One for each relation with rows that is not among them. */
  readonly leftOut: ReadonlyArray<Warning>
  /** For the rows that a query of a table shows, and that its copy will lack. */
  incomplete(table: TableName): ReadonlyArray<Warning>
}

const OR_ACKNOWLEDGE = "If the copy does not need it, acknowledge this."

/** `task` is the name of the mirror's capture. */
export const discoverMirrorable = (config: ConnectionConfig, task: string): Effect.Effect<Mirrorable, Failure> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config)
    const [tables, special] = [yield* listTables(database), yield* listSpecialRelations(database)]
    const [all, provider] = [yield* discovered(database, tables), yield* providerOf(database)]
    const { role } = yield* database.one<{ role: string }>("SELECT current_user AS role")
    const usual: Array<DiscoveredTable> = []
    const leftOut: Array<Warning> = []
    const leaveOut = (name: TableName, [why, remedy]: Obstacle): void =>
      void leftOut.push({ message: `${label(name)} is left out: ${why}`, remedy: `${remedy} ${OR_ACKNOWLEDGE}` })

    for (const relation of special) leaveOut(relation, obstacleOfKind(relation))
    const ordinary = all.filter((table) => !special.some((other) => isSameTable(table, other)))
    const capturable = ordinary.filter(({ obstacle }) => obstacle === undefined)
    const tableOf = (found: DiscoveredTable): Table => findTable(tables, found) as Table
    // A role that may read nothing has not been set up yet. The capture then reports all that it lacks together.
    const isSetUp = capturable.some((found) => lackOfAccess(tableOf(found), role, provider) === undefined)
    for (const found of ordinary) {
      const table = tableOf(found)
      const obstacle: Obstacle | undefined =
        found.obstacle !== undefined
          ? [found.obstacle, `${remedyFor(found, table)} The mirror then copies it.`]
          : isSetUp
            ? (lackOfAccess(table, role, provider) ?? (yield* lackOfOwnership(database, table, role, task)))
            : undefined
      if (obstacle === undefined) usual.push(found)
      else leaveOut(table, obstacle)
    }
    const incomplete = (name: TableName): Array<Warning> =>
      tables.filter((table) => isSameTable(table, name)).flatMap(rowsOutsideTheLog)
    return { all, usual, leftOut, incomplete }
  }).pipe(Effect.scoped)

function remedyFor({ obstacle }: DiscoveredTable, table: Table): string {
  const [why, remedy = ""] = obstacleOf(table) ?? []
  return why === obstacle ? remedy : `Run ALTER TABLE ${qualified(table)} ADD PRIMARY KEY (…);`
}

function obstacleOfKind({ kind, extension }: SpecialRelation): Obstacle {
  if (kind === "m") return ["it is a materialized view", "Create and refresh it at the destination."]
  if (kind === "f") return ["it is a foreign table", "Create it at the destination."]
  return [`it belongs to the extension ${extension}`, "To copy it, name it and the others in --tables."]
}

function lackOfAccess(table: Table, role: string, provider: Provider): Obstacle | undefined {
  if (table.columns.some(({ readable }) => !readable))
    return [`the role ${role} may not read it`, grantReading(table, role)]
  return table.hidesRows ? [`row security hides rows of it from ${role}`, provider.bypassRowSecurity(role)] : undefined
}

/** Before the mirror has a publication, its capture gives the statement by which someone else can make one for all tables. */
const lackOfOwnership = (
  database: Database,
  table: Table,
  role: string,
  task: string,
): Effect.Effect<Obstacle | undefined, Failure> =>
  Effect.gen(function* () {
    if (table.owned) return undefined
    const [publication] = yield* database.query<{ name: string; hasIt: boolean }>(
      `SELECT pubname AS name, puballtables OR EXISTS (SELECT FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = $2) AS "hasIt"
      FROM pg_publication p WHERE left(pubname, -12) = $1 ORDER BY 2 DESC, oid DESC`,
      [defaultPrefix(task), table.oid],
    )
    if (publication === undefined || publication.hasIt) return undefined
    const statement = `ALTER PUBLICATION ${identifier(publication.name)} ADD TABLE ONLY ${qualified(table)}`
    if ((yield* refusalOf(database, statement)) === undefined) return undefined
    return [
      `the role ${role} may not publish it`,
      `As a role that owns the table and the publication, run ${statement};`,
    ]
  })
