import { parsePointer } from "@tailrace/documents"
import { Blocked, blockedByAll, type CaptureBinding, type Failure, suggest } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, qualified } from "../sql.js"
import { candidateKeys, describeTables, findTable, identityOf, listTables, type Table } from "../tables.js"
import type { CaptureResource } from "./config.js"
import { type Publication, publicationFaults } from "./publication.js"

export interface Server {
  readonly user: string
  readonly database: string
  readonly version: number
  readonly walLevel: string
  readonly mayReplicate: boolean
  readonly mayCreate: boolean
  readonly senderTimeoutMillis: number
}

/** A binding whose table is fit to capture. */
export interface BoundTable extends CaptureBinding<CaptureResource> {
  /** Its entry in the checkpoint. */
  readonly id: string
  readonly table: Table
  /** The collection's key. */
  readonly keyColumns: ReadonlyArray<string>
  /** A unique index within that key, in whose order the backfill reads. */
  readonly scanColumns: ReadonlyArray<string>
}

const SERVER = `
  SELECT current_user AS user, current_database() AS database, current_setting('wal_level') AS "walLevel",
    current_setting('server_version_num')::int AS version,
    has_database_privilege(current_database(), 'CREATE') AS "mayCreate",
    (SELECT setting::int FROM pg_settings WHERE name = 'wal_sender_timeout') AS "senderTimeoutMillis",
    EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
      OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')) AS "mayReplicate"`

/** Checks everything at once, before anything at the source is changed. */
export const checkPrerequisites = (
  database: Database,
  bindings: ReadonlyArray<CaptureBinding<CaptureResource>>,
  publication: Publication,
): Effect.Effect<{ server: Server; tables: Array<BoundTable> }, Failure> =>
  Effect.gen(function* () {
    const server = yield* database.one<Server>(SERVER)
    const found = yield* describeTables(
      database,
      bindings.map(({ resource }) => resource),
    )
    const faults = serverFaults(server, database.place)
    const tables: Array<BoundTable> = []
    for (const binding of bindings) {
      const table = findTable(found, binding.resource)
      if (table === undefined) {
        const place = label(binding.resource)
        const remedy = suggest(place, (yield* listTables(database)).map(label), "Create it, or correct its name.")
        faults.push(new Blocked({ place, message: "there is no such table", remedy }))
        continue
      }
      const keyColumns = binding.target.key.map((pointer) => parsePointer(pointer).join("/"))
      const index = candidateKeys(table).find(({ columns }) => columns.every((name) => keyColumns.includes(name)))
      const id = `${qualified(table)} into ${binding.target.name}`
      const bound = { ...binding, id, table, keyColumns, scanColumns: index?.columns ?? [] }
      faults.push(...tableFaults(bound, server.user))
      tables.push(bound)
    }
    faults.push(...publicationFaults(publication, found, server))
    return faults.length > 0 ? yield* blockedByAll(faults) : { server, tables }
  })

function serverFaults({ version, walLevel, mayReplicate, user }: Server, place: string): Array<Blocked> {
  const faults: Array<Blocked> = []
  if (version < 130_000) {
    faults.push(new Blocked({ place, message: "the server is older than Postgres 13", remedy: "Upgrade it." }))
  }
  if (walLevel !== "logical") {
    const remedy = "Run ALTER SYSTEM SET wal_level = logical; and restart the server."
    faults.push(new Blocked({ place, message: `wal_level is ${walLevel}, and must be logical`, remedy }))
  }
  if (!mayReplicate) {
    const remedy = `Run ALTER ROLE ${identifier(user)} REPLICATION;`
    faults.push(new Blocked({ place, message: `the role ${user} may not replicate`, remedy }))
  }
  return faults
}

function tableFaults({ table, target, keyColumns, scanColumns }: BoundTable, user: string): Array<Blocked> {
  const faults: Array<Blocked> = []
  const add = (message: string, remedy: string): void => {
    faults.push(new Blocked({ place: label(table), message, remedy }))
  }
  const names = table.columns.filter((column) => !column.generated).map((column) => column.name)
  if (table.columns.some((column) => !column.readable)) {
    const role = identifier(user)
    const grants = `GRANT USAGE ON SCHEMA ${identifier(table.schema)} TO ${role}; GRANT SELECT ON ${qualified(table)} TO ${role};`
    add(`the role ${user} may not read it`, `Run ${grants}`)
  }
  if (!table.logged)
    add("it is unlogged, so its changes are not in the log", `Run ALTER TABLE ${qualified(table)} SET LOGGED;`)
  if (identityOf(table) === undefined) {
    add(
      "it has no replica identity, so publishing it would make its updates and deletes fail",
      `Give it a primary key and run ALTER TABLE ${qualified(table)} REPLICA IDENTITY DEFAULT;`,
    )
  }
  const missing = [...new Set([...keyColumns, ...target.writeSchema.shape.required])].filter(
    (name) => !names.includes(name),
  )
  for (const name of missing) {
    add(
      `it has no column "${name}" in the log, which ${target.name} requires`,
      suggest(name, names, "Take it out of the schema."),
    )
  }
  if (missing.length === 0 && scanColumns.length === 0) {
    const [best] = candidateKeys(table)
    add(
      `nothing makes the key of ${target.name} (${keyColumns.join(", ")}) unique there`,
      best
        ? `Key the collection by ${best.columns.join(", ")}.`
        : "Give the table a primary key that is not deferrable.",
    )
  }
  return faults
}
