import { Materialization } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { UsageError } from "../usage-error.js"
import type { Destination } from "./destination.js"

export async function postgres(text: string): Promise<Destination> {
  const { identifyDatabase, mirroredFields, mirrorMaterialization, refuseLoop, releaseDestination } = await import(
    "@tailrace/postgres"
  )
  const config = { url: Redacted.make(text) }
  const itself = new UsageError({ message: "it is the source database itself", remedy: "Give another database's URL." })
  return {
    containers: "text",
    probe: (source) =>
      Effect.flatMap(identifyDatabase(config, "writing to it"), ({ instance }) =>
        instance === source ? Effect.fail(itself) : Effect.void,
      ),
    refuseLoop: (slots) => refuseLoop(config, slots),
    mirror: (task, tables, { capture, slots }) =>
      Materialization.make(task, mirrorMaterialization(capture, slots), {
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
        Effect.promise(() => import("../load/postgres.js")),
        (loaded) => loaded.openPostgresTarget(text, table),
      ),
  }
}
