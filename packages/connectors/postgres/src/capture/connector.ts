import type { Actions, CaptureConnector, Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { connectTo, requireReplication } from "../connection.js"
import { describeColumns } from "../discover/tables.js"
import { identifier } from "../sql.js"
import { connectWatched, stallMillis } from "../stalls.js"
import { requireVersion } from "../versions.js"
import { CaptureConfig, CaptureResource, type Checkpoint, type Context, type Request } from "./config.js"
import { FLOW_SPELLING } from "./flow.js"
import { follow } from "./follow.js"
import { Proof } from "./history.js"
import { LogStream } from "./log-stream.js"
import { readPublication } from "./publication.js"
import { SETTINGS } from "./scan.js"
import { setUp } from "./setup.js"
import { checkUnmoved, defaultName, evictFromSlot, readSlot } from "./slot.js"

const run = (context: Context): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectWatched(context.config, SETTINGS)
    yield* requireVersion(database, "capturing its log")
    yield* requireReplication(database)
    const setup = yield* setUp(database, context)
    const durable = yield* Effect.makeLatch()
    const checkpoint = setup.checkpoint(setup.start)
    yield* context.emit({ changes: setup.changes, checkpoint, onDurable: () => durable.unsafeOpen() })
    // Only a commit proves that this runner has not been replaced itself.
    if (context.succeedsOthers) yield* Effect.zipRight(durable.await, evictFromSlot(database, setup.stream.slot))
    const maxSilenceMillis = 3 * stallMillis(context.config)
    const stream = yield* LogStream.open(database.endpoint, { ...setup.stream, maxSilenceMillis })
    const proof = new Proof(setup.witness, yield* checkUnmoved(database, setup.stream.slot, setup.start), setup.start)
    if (proof.isProven) stream.confirm(setup.start)
    return yield* follow(database, stream, setup, proof, context)
  })

/** The slot of a runner that has just stopped stays in use for a moment. */
const WHILE_SLOT_IS_RELEASED = Schedule.intersect(Schedule.spaced("100 millis"), Schedule.recurs(30))

const remove = (request: Request & { readonly dryRun: boolean }): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo(request.config)
    const slot = request.checkpoint?.slot ?? request.config.slot ?? defaultName(request)
    const statements: Array<string> = []
    if ((yield* readSlot(database, slot))?.isOurKind) statements.push(`SELECT pg_drop_replication_slot('${slot}')`)
    // A publication that the user named may serve others too.
    const { name, existing } = yield* readPublication(database, defaultName(request))
    if (existing !== undefined) statements.push(`DROP PUBLICATION ${identifier(name)}`)
    for (const statement of request.dryRun ? [] : statements) {
      yield* Effect.retry(database.execute(statement), {
        schedule: WHILE_SLOT_IS_RELEASED,
        while: (failure) => failure._tag === "Transient",
      })
    }
    return statements
  })

/** Change data capture by logical replication. */
export const postgresCapture: CaptureConnector<CaptureConfig, CaptureResource, Checkpoint> = {
  name: "source-postgres",
  config: CaptureConfig,
  resource: CaptureResource,
  flow: FLOW_SPELLING,
  run,
  describe: ({ config, bindings }) =>
    describeColumns(
      config,
      bindings.map(({ resource }) => resource),
    ),
  delete: remove,
}
