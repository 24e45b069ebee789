import { Blocked, type Failure, suggest, type Warning, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { describeTables, listTables } from "../describe.js"
import { identifier, label, qualified } from "../sql.js"
import { candidateKeys, findTable, identityOf, type Table } from "../tables.js"
import { type BoundTable, bind, EVENT_KEY, names } from "./bound-table.js"
import type { CaptureConfig, Context } from "./config.js"
import { definitionOf } from "./definition.js"
import { membershipOf, type Publication, publicationFaults } from "./publication.js"
import type { Server } from "./server.js"

/** Finds each binding's table, and all that stands in the way of capturing them. It changes nothing. */
export const bindTables = (
  database: Database,
  { bindings, config }: Context,
  publication: Publication,
  server: Server,
): Effect.Effect<{ tables: Array<BoundTable>; faults: Array<Blocked> }, Failure> =>
  Effect.gen(function* () {
    const found = yield* describeTables(
      database,
      bindings.map(({ resource }) => resource),
    )
    const faults: Array<Blocked> = []
    const tables: Array<BoundTable> = []
    for (const binding of bindings) {
      const table = findTable(found, binding.resource)
      if (table === undefined) {
        const place = label(binding.resource)
        const remedy = suggest(place, (yield* listTables(database)).map(label), "Create it, or correct its name.")
        faults.push(new Blocked({ place, message: "there is no such table", remedy }))
        continue
      }
      const bound = bind(binding, table, config, publication)
      const problems = [...columnProblems(bound, config, server), ...identityProblems(bound, publication, server)]
      faults.push(...problems.map(([message, remedy]) => new Blocked({ place: label(table), message, remedy })))
      tables.push(bound)
    }
    for (const name of config.skipBackfills) {
      if (bindings.some(({ resource }) => names(name, resource))) continue
      yield* Effect.logWarning(`skipBackfills names ${name}, which is not captured`)
    }
    yield* Warnings.report("rows outside the log", found.flatMap(rowsOutsideTheLog))
    return { tables, faults: [...faults, ...(yield* publicationFaults(database, publication, found, server))] }
  })

/** Rows that a query of the table shows, but whose changes the log does not give as the table's. */
export function rowsOutsideTheLog(table: Table): Array<Warning> {
  const place = label(table)
  const poll = "poll the table instead: tailrace discover --connector source-postgres-batch writes that pipeline."
  const foreign = table.foreignPartitions.map((partition) => ({
    place,
    message: `its partition ${label(partition)} is a foreign table, whose changes are not in the log`,
    remedy: `To follow those rows too, ${poll}`,
  }))
  if (table.children === null) return foreign
  const kind = table.children === "chunks" ? "it is a hypertable, whose rows are in chunks that" : "other tables"
  return [
    {
      place,
      message: `${kind} inherit from it, and their rows are not captured as its own`,
      remedy: `Capture each of them as a table of its own, as a mirror does with those that have a key, or ${poll}`,
    },
  ]
}

export const grantReading = (table: Table, role: string): string =>
  `Run GRANT USAGE ON SCHEMA ${identifier(table.schema)} TO ${identifier(role)}; GRANT SELECT ON ${qualified(table)} TO ${identifier(role)};`

type Problems = Generator<readonly [message: string, remedy: string]>

function* columnProblems(
  bound: BoundTable,
  { metadata }: CaptureConfig,
  { user, isStandby, provider }: Server,
): Problems {
  const { table, target, columns, keyColumns, resource } = bound
  if (resource.definition !== undefined && resource.definition !== definitionOf(table))
    yield ["its columns have changed since it was discovered", "Discover it again."]
  if (columns.some((column) => !column.readable)) yield [`the role ${user} may not read it`, grantReading(table, user)]
  if (table.hidesRows) yield [`row security hides rows of it from ${user}`, provider.bypassRowSecurity(user)]
  const present = columns.map((column) => column.name)
  if (metadata && present.includes("_meta"))
    yield ["its column _meta would be overwritten by the capture's", "Set the option metadata to false."]
  if (!metadata && keyColumns.length === 0)
    yield [`${target.name} is keyed by places in the log, which are in _meta`, "Set the option metadata to true."]
  // A standby's snapshots do not list the running transactions, so the backfill could not tell which events it has.
  if (isStandby && keyColumns.length === 0 && !bound.skipsBackfill)
    yield ["a standby cannot backfill it as events", "Capture it from the primary, or set its skipBackfill."]
  const needed = new Set([...keyColumns, ...target.writeSchema.shape.required])
  const missing = [...needed].filter((name) => !present.includes(name) && !(metadata && name === "_meta"))
  for (const name of missing) {
    const remedy = suggest(name, present, "Take it out of the schema.")
    yield [`it has no column "${name}" in the log, which ${target.name} requires`, remedy]
  }
  for (const { name, generated } of columns) {
    if (generated !== null && keyColumns.includes(name))
      yield [`its column "${name}" is generated, so the log's deletes lack it`, "Key the collection by other columns."]
  }
  if (missing.length === 0 && keyColumns.length > 0 && bound.scanColumns.length === 0) {
    const [best] = candidateKeys(table)
    yield [
      `nothing makes the key of ${target.name} (${keyColumns.join(", ")}) unique there`,
      best
        ? `Key the collection by ${best.columns.join(", ")}.`
        : `Give the table a primary key, or key the collection by ${EVENT_KEY.join(", ")} to capture its changes as events.`,
    ]
  }
}

/** Once a table is published, Postgres refuses its updates and deletes unless it can log their old rows. */
function* identityProblems(bound: BoundTable, publication: Publication, { version }: Server): Problems {
  const { table, keyColumns, hasDeferrableKey } = bound
  const isPublished = membershipOf(publication, table) !== undefined
  const own = identityOf(table)
  const needed = own === undefined || own === "all" ? keyColumns : own
  for (const relation of [table, ...table.partitions]) {
    const subject = relation === table ? "it" : `its partition ${label(relation)}`
    const alter = (change: string): string => `Run ALTER TABLE ${qualified(relation)} ${change};`
    const identity = identityOf(relation)
    if (!relation.logged) yield [`${subject} is unlogged, so its changes are not in the log`, alter("SET LOGGED")]
    if (identity === undefined) {
      // Such a table takes only inserts, and whoever published it has chosen that.
      if (isPublished && keyColumns.length === 0) continue
      const hasKey = relation.uniqueIndexes.some((index) => index.primary && !index.deferrable)
      const message = `${subject} has no replica identity, so publishing it would make its updates and deletes fail`
      yield [message, alter(`REPLICA IDENTITY ${hasKey ? "DEFAULT" : "FULL"}`)]
    } else if (identity !== "all" && (hasDeferrableKey || !needed.every((name) => identity.includes(name)))) {
      yield [`${subject} has a replica identity that does not tell which row changed`, alter("REPLICA IDENTITY FULL")]
    }
  }
  const isWhole = [table, ...table.partitions].some((relation) => identityOf(relation) === "all")
  for (const { name, generated, virtual } of table.columns) {
    const isInIndex = own !== "all" && own?.includes(name)
    if (generated === null || !(isInIndex || (isWhole && version >= 180_000 && !isPublished))) continue
    const message = `its replica identity holds the generated column "${name}", which would not be published`
    if (isInIndex || virtual) yield [message, "Give it a replica identity that is an index without that column."]
    else if (publication.existing?.publishesGenerated === false)
      yield [message, `Run ALTER PUBLICATION ${identifier(publication.name)} SET (publish_generated_columns = stored);`]
  }
}
