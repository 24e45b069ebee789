import type { Failure, FieldOptions } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type ConnectionConfig, connectTo } from "./connection.js"
import { describeTables } from "./describe.js"
import type { DiscoveredTable } from "./discover/index.js"
import { checkpointsIn, deleteCheckpoints } from "./materialize/checkpoints.js"
import { type Purpose, requireVersion } from "./versions.js"

/** Selects exactly a table's columns, each with its own type, for a copy in another Postgres. */
export const mirroredFields = ({ columns }: DiscoveredTable): FieldOptions => ({
  recommended: false,
  include: Object.fromEntries(
    columns.map(({ name, portableType, notNull }) => [name, { type: portableType, notNull, rewritten: true }]),
  ),
})

export interface DatabaseIdentity {
  readonly name: string
  /** The same for two URLs exactly when they reach one database of one running server. */
  readonly instance: string
}

export const identifyDatabase = (
  config: ConnectionConfig,
  purpose: Purpose = "capturing its log",
): Effect.Effect<DatabaseIdentity, Failure> =>
  Effect.scoped(
    Effect.flatMap(
      Effect.tap(connectTo(config), (database) => requireVersion(database, purpose)),
      (database) =>
        database.one<DatabaseIdentity>(
          "SELECT current_database() AS name, pg_postmaster_start_time() || '/' || current_database() AS instance",
        ),
    ),
  )

/** Lets go of a destination: its tables stay, and the task's checkpoint goes. */
export const releaseDestination = (config: ConnectionConfig, task: string): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const database = yield* connectTo(config)
      const [checkpoints] = yield* describeTables(database, [checkpointsIn("public")])
      if (checkpoints !== undefined) yield* database.execute(deleteCheckpoints(checkpoints.schema, task))
    }),
  )
