import { type Collection, type Failure, Materialization, type MaterializationTask } from "@tailrace/pipeline"
import type { Containers, DiscoveredTable } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { LoadTarget } from "./load/target.js"
import { csv, elasticsearch, gcs } from "./outlets.js"
import { UsageError } from "./usage-error.js"

/** A place that a command can write to, given only its URL. */
export interface Destination {
  /** How it wants a source's `json` and array columns. */
  readonly containers: Containers
  /** Fails if it cannot be reached, or is the source database, whose `instance` is given. */
  probe(sourceInstance: string): Effect.Effect<void, Failure | UsageError>
  mirror(task: string, tables: ReadonlyArray<readonly [DiscoveredTable, Collection]>): MaterializationTask
  /** Forgets the task's checkpoint, and keeps its data. */
  release(task: string): Effect.Effect<void, Failure>
  /** Opens a table for `load`. */
  load(table: string): Effect.Effect<LoadTarget, Failure, Scope.Scope>
}

async function postgres(text: string): Promise<Destination> {
  const { identifyDatabase, mirroredFields, postgresMaterialization, releaseDestination } = await import(
    "@tailrace/postgres"
  )
  const config = { url: Redacted.make(text) }
  const itself = new UsageError({ message: "it is the source database itself", remedy: "Give another database's URL." })
  return {
    containers: "text",
    probe: (source) =>
      Effect.flatMap(identifyDatabase(config), ({ instance }) =>
        instance === source ? Effect.fail(itself) : Effect.void,
      ),
    mirror: (task, tables) =>
      Materialization.make(task, postgresMaterialization, {
        config,
        bindings: tables.map(([table, source]) => ({
          source,
          resource: { schema: table.schema, table: table.table },
          fields: mirroredFields(table),
        })),
      }),
    release: (task) => releaseDestination(config, task),
    load: (table) =>
      Effect.flatMap(
        Effect.promise(() => import("./load/postgres.js")),
        (loaded) => loaded.openPostgresTarget(text, table),
      ),
  }
}

async function sqlite(text: string): Promise<Destination> {
  const { deleteCheckpoints, openDatabase, sqliteMaterialization } = await import("@tailrace/sqlite")
  const path = text.replace(/^sqlite:(?:\/\/)?/, "")
  return {
    containers: "text",
    probe: () => Effect.scoped(Effect.asVoid(openDatabase(path))),
    mirror: (task, tables) =>
      Materialization.make(task, sqliteMaterialization, {
        config: { path },
        bindings: tables.map(([{ schema, table, columns }, source]) => ({
          source,
          resource: { table: schema === "public" ? table : `${schema}_${table}` },
          fields: {
            recommended: false,
            include: Object.fromEntries(columns.map(({ name }) => [name, { rewritten: true }])),
          },
        })),
      }),
    release: (task) =>
      Effect.scoped(
        Effect.gen(function* () {
          const database = yield* openDatabase(path)
          yield* database.begin
          yield* database.attempt(() => deleteCheckpoints(database, task))
          yield* database.execute("COMMIT")
        }),
      ),
    load: (table) =>
      Effect.flatMap(
        Effect.promise(() => import("./load/sqlite.js")),
        (loaded) => loaded.openSqliteTarget(path, table),
      ),
  }
}

const SCHEMES: ReadonlyArray<{ pattern: RegExp; example: string; open(url: string): Promise<Destination> }> = [
  { pattern: /^postgres(?:ql)?:/, example: "postgres://user:password@host/database", open: postgres },
  { pattern: /^sqlite:(?!:memory:$)./, example: "sqlite:PATH", open: sqlite },
  {
    pattern: /^elasticsearch\+https?:\/\//,
    example: "elasticsearch+https://user:password@host:9200",
    open: elasticsearch,
  },
  { pattern: /^gs:\/\/./, example: "gs://bucket/prefix", open: gcs },
  { pattern: /^csv:./, example: "csv:DIR", open: csv },
]

export function destinationAt(url: string): Effect.Effect<Destination, UsageError> {
  const scheme = SCHEMES.find(({ pattern }) => pattern.test(url))
  if (scheme !== undefined) {
    return Effect.catchAllDefect(
      Effect.promise(() => scheme.open(url)),
      (error) => (error instanceof UsageError ? Effect.fail(error) : Effect.die(error)),
    )
  }
  const remedy = `Give one of: ${SCHEMES.map(({ example }) => example).join(", ")}`
  return Effect.fail(
    new UsageError({ place: "destination", message: "this is no kind of URL that Tailrace writes to", remedy }),
  )
}
