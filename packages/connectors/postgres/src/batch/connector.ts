import { Blocked, type CaptureConnector, type Failure } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type BatchCheckpoint, BatchConfig, type BatchContext, BatchResource, FLOW_SPELLING } from "./config.js"
import { type Dialect, inTransaction, POSTGRES, REDSHIFT } from "./dialects.js"
import { Poller, type Save } from "./poller.js"
import { explainHiddenRows } from "./row-security.js"

/** Timers do not count the time that a machine sleeps, so a long wait looks at the clock now and then. */
const LONGEST_SLEEP_MILLIS = 60_000

const run = (dialect: Dialect, context: BatchContext): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    let checkpoint = context.checkpoint ?? {}
    const saverOf =
      (id: string): Save =>
      (changes, progress) => {
        if (progress === undefined) return context.emit({ changes })
        checkpoint = { ...checkpoint, [id]: progress }
        // The next poll scans the state, which shows only durable keys for certain.
        const durable = Effect.unsafeMakeLatch()
        const emitted = context.emit({ changes, checkpoint, onDurable: () => durable.unsafeOpen() })
        return Effect.zipRight(emitted, durable.await)
      }
    const pollers = new Map<string, Poller>()
    for (const binding of context.bindings) {
      const { name } = binding.resource
      const id = `${name} into ${binding.target.name}`
      if (pollers.has(id))
        return yield* new Blocked({ place: name, message: "two bindings have this name", remedy: "Rename one." })
      pollers.set(id, new Poller(binding, checkpoint[id], context, dialect, saverOf(id)))
    }

    // Polls may be a day apart, so each has a connection of its own.
    const poll = (poller: Poller, now: number): Effect.Effect<void, Failure> =>
      inTransaction(dialect, context.config, (database) =>
        Effect.catchTag(
          Effect.mapError(poller.read(database, now), explainHiddenRows),
          "Blocked",
          ({ place, message, remedy, cause }) => {
            const isOurs = place === undefined || place === database.place
            return new Blocked({ place: isOurs ? poller.binding.resource.name : place, message, remedy, cause })
          },
        ),
      ).pipe(
        Effect.matchEffect({
          onSuccess: (polled) => poller.finish(polled),
          onFailure: (failure) => (poller.foldsNamesAfter(failure) ? poll(poller, now) : failure),
        }),
      )
    for (let isFirstRound = true; ; isFirstRound = false) {
      for (const poller of pollers.values()) {
        const now = yield* Clock.currentTimeMillis
        if (poller.dueAt <= now || (isFirstRound && context.untilIdle)) yield* poll(poller, now)
      }
      if (isFirstRound) yield* context.caughtUp
      const dueAt = Math.min(...[...pollers.values()].map((poller) => poller.dueAt))
      yield* Effect.sleep(Math.max(0, Math.min(LONGEST_SLEEP_MILLIS, dueAt - (yield* Clock.currentTimeMillis))))
    }
  })

const batchCapture = (dialect: Dialect): CaptureConnector<BatchConfig, BatchResource, BatchCheckpoint> => ({
  name: dialect.connector,
  config: BatchConfig,
  resource: BatchResource,
  flow: FLOW_SPELLING,
  run: (context) => run(dialect, context),
})

/** Captures Postgres by running queries on a schedule. */
export const postgresBatchCapture = batchCapture(POSTGRES)

/** Captures Amazon Redshift by running queries on a schedule. */
export const redshiftBatchCapture = batchCapture(REDSHIFT)
