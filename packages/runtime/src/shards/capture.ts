import type { Json } from "@tailrace/documents"
import {
  type Blocked,
  type CaptureContext,
  type CaptureRequest,
  type CaptureTask,
  type Emission,
  type Failure,
  guard,
  loadConfig,
} from "@tailrace/pipeline"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Inbox } from "../inbox.js"
import { StateCache } from "../state-cache.js"
import { runTransactions } from "../transaction-loop.js"
import { admitter, type Captured, captureWork, replayRejects } from "./capture-work.js"
import { BOUNDS, type ShardContext } from "./context.js"

/** What a change that is to be rejected counts as in the inbox, its own size being unknown. */
const REJECT_BYTES = 64 * 1024

export const captureRequest = (
  task: CaptureTask,
  pipelineId: string,
  checkpoint: Json | undefined,
): Effect.Effect<CaptureRequest<unknown, unknown, Json>, Blocked> =>
  Effect.gen(function* () {
    const config = yield* loadConfig(task.connector.config, task.config, "config")
    const bindings = yield* Effect.forEach(task.bindings, (binding, index) =>
      Effect.map(loadConfig(task.connector.resource, binding.resource, `bindings.${index}`), (resource) => ({
        ...binding,
        resource,
      })),
    )
    return { task: task.name, pipelineId, config, bindings, checkpoint }
  })

/** Runs a capture until its connector ends, or in a run that ends when idle until it has all that the source held. */
export const runCapture = (task: CaptureTask, shard: ShardContext): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, untilIdle, awaitRoom } = shard
    status.caughtUp = false
    const request = yield* captureRequest(task, store.id, owned.checkpoint ?? undefined)
    const state = new StateCache(owned.state, true)
    const inbox = new Inbox<Captured>(BOUNDS.inbox)
    const admit = admitter(task)
    const caughtUp = yield* Deferred.make<void>()
    const work = captureWork(task, shard, state)
    if (shard.rejects.hasReplay) yield* replayRejects(task, shard, work)
    status.inbox = inbox
    let lastDurable = Effect.void

    const emit = (emission: Emission<Json>): Effect.Effect<void, Failure> =>
      Effect.flatten(
        guard(() => {
          const verdicts = emission.changes.map((change) => admit(change, emission.faults?.get(change)))
          const bytes = verdicts.reduce<number>(
            (sum, size) => sum + (typeof size === "number" ? size : REJECT_BYTES),
            state.dirtyBytes,
          )
          const endsTransaction = emission.checkpoint !== undefined
          const durable = endsTransaction ? Effect.unsafeMakeLatch() : undefined
          if (durable !== undefined) lastDurable = durable.await
          const onDurable = durable === undefined ? emission.onDurable : thenOpen(emission.onDurable, durable)
          status.enter("running")
          const queued = inbox.offer({
            ...emission,
            onDurable,
            verdicts,
            bytes,
            endsTransaction,
            hasState: state.detach(),
          })
          // Readers cannot pass an unfinished transaction, so waiting for room inside one could be for ever.
          return endsTransaction ? Effect.zipRight(queued, awaitRoom) : queued
        }),
      )
    const drained = Effect.tap(
      Effect.suspend(() => lastDurable),
      () => status.catchUp(),
    )
    const context: CaptureContext<unknown, unknown, Json> = {
      ...request,
      untilIdle,
      onError: task.onError,
      state,
      emit,
      caughtUp: Effect.asVoid(Effect.zipRight(drained, Deferred.succeed(caughtUp, undefined))),
      saltOf: ({ options }) => shard.saltOf(options.redactSalt),
      succeedsOthers: shard.movesShards,
      receive: (handler) =>
        Effect.asVoid(
          Effect.acquireRelease(
            Effect.sync(() => shard.receivers.set(task.name, handler)),
            () => Effect.sync(() => shard.receivers.delete(task.name)),
          ),
        ),
      reportBackfill: (collection, progress) => status.backfills.set(collection, progress),
    }

    // The connector's resources outlive the loop, so that a stop's last commit can still be acknowledged.
    const connector = Effect.zipRight(task.connector.run(context), drained)
    const stop = untilIdle ? Effect.raceFirst(connector, Deferred.await(caughtUp)) : connector
    yield* Effect.raceFirst(stop, runTransactions(inbox, work))
  })

/** Made out here, so that the callback, which lives until the commit, does not keep its emission's changes alive. */
const thenOpen = (callback: (() => void) | undefined, latch: Effect.Latch) => (): void => {
  callback?.()
  latch.unsafeOpen()
}
