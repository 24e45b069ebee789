import { Blocked, bindingId, claimsIn, explain, type Failure, type FieldOptions } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { defaultName, readSlotOnceFree, slotInUse } from "./capture/slot.js"
import { type ConnectionConfig, connectTo } from "./connection.js"
import { describeTables } from "./describe.js"
import type { DiscoveredTable } from "./discover/index.js"
import { checkpointsIn, deleteCheckpoints, readCheckpoints } from "./materialize/checkpoints.js"
import { postgresMaterialization } from "./materialize/connector.js"
import { open } from "./materialize/transactor.js"
import { qualified, type TableName } from "./sql.js"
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

/** The materialization of a mirror whose `capture` reads rows that have come through these `slots`. */
export const mirrorMaterialization = (
  capture: string,
  slots: ReadonlyArray<string>,
): typeof postgresMaterialization => ({
  ...postgresMaterialization,
  open: (request) => open(request, [defaultName({ task: capture, pipelineId: request.pipelineId ?? "" }), ...slots]),
})

/** Waits while another runner reads from a capture's slot. Starting beside it would take its destination from it. */
export const awaitFreeSlot = (
  config: ConnectionConfig,
  task: string,
  pipelineId: string,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const [database, name] = [yield* connectTo(config), defaultName({ task, pipelineId })]
    const holder = Effect.map(readSlotOnceFree(database, name), (slot) => slot?.holder)
    const first = yield* holder
    if (!first) return
    yield* Effect.logWarning(`waiting: ${explain("", slotInUse(name, first))}`)
    while (yield* holder) yield* Effect.sleep("1 second")
  }).pipe(Effect.scoped)

/** The replication slots through which other mirrors, or subscriptions, fill these tables. */
export const slotsBehind = (
  config: ConnectionConfig,
  tables: ReadonlyArray<TableName>,
): Effect.Effect<Array<string>, Failure> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config)
    const ids = new Set(tables.map(({ schema, table }) => bindingId([schema, table])))
    const mirrored = (yield* readCheckpoints(database)).flatMap(({ checkpoint }) =>
      claimsIn(checkpoint).some((id) => ids.has(id)) ? (checkpoint?.slots ?? []) : [],
    )
    const subscribed = database.texts(
      `SELECT DISTINCT subslotname FROM pg_subscription_rel JOIN pg_subscription s ON s.oid = srsubid
      WHERE subenabled AND srrelid::regclass = ANY(SELECT to_regclass(name) FROM unnest($1::text[]) name)`,
      [tables.map(qualified)],
    )
    // Before Postgres 14 an ordinary role may not read all of those columns.
    const slots = yield* Effect.catchTag(subscribed, "Blocked", () => Effect.succeed([]))
    return [...new Set([...mirrored, ...slots.map(([name]) => String(name))])]
  }).pipe(Effect.scoped)

/** Fails if the destination has one of the slots that the source is filled through. Each write would then echo for good. */
export const refuseLoop = (config: ConnectionConfig, slots: ReadonlyArray<string>): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if (slots.length === 0) return
    const database = yield* connectTo(config)
    const [[slot] = []] = yield* database.texts(
      "SELECT slot_name FROM pg_replication_slots WHERE database = current_database() AND slot_name = ANY($1)",
      [slots],
    )
    if (slot === undefined) return
    return yield* new Blocked({
      place: database.place,
      message: `the source's tables are themselves copied from here, through the slot ${slot}, and a loop would overwrite newer writes with older ones`,
      remedy: "End the other direction first, for a mirror with --drop. Or give each direction its own --tables.",
    })
  }).pipe(Effect.scoped)
