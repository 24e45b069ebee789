import type { Change, Json } from "@tailrace/documents"
import {
  Blocked,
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
import { runTransactions, type TransactionWork } from "../transaction-loop.js"
import { blame } from "./blame.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { admission, JournalOutput } from "./journal-output.js"

/** An emission that has passed its checks. */
interface Captured extends Emission<Json> {
  readonly sizes: ReadonlyArray<number>
  readonly bytes: number
  readonly endsTransaction: boolean
  /** It brings the oldest detached layer of state. */
  readonly hasState: boolean
}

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

/** Runs a capture until its connector ends, or with `untilCaughtUp` until it has all that the source held. */
export const runCapture = (
  task: CaptureTask,
  shard: ShardContext,
  untilCaughtUp: boolean,
): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status } = shard
    const request = yield* captureRequest(task, store.id, owned.checkpoint)
    const state = new StateCache(owned.state, true)
    const inbox = new Inbox<Captured>(BOUNDS.inbox)
    const admit = admitter(task)
    const caughtUp = yield* Deferred.make<void>()
    let lastDurable = Effect.void

    const emit = (emission: Emission<Json>): Effect.Effect<void, Failure> =>
      Effect.flatten(
        guard(() => {
          const sizes = emission.changes.map(admit)
          const bytes = sizes.reduce((sum, size) => sum + size, state.dirtyBytes)
          const durable = Effect.unsafeMakeLatch()
          const onDurable = (): void => {
            emission.onDurable?.()
            durable.unsafeOpen()
          }
          const endsTransaction = emission.checkpoint !== undefined
          if (endsTransaction) lastDurable = durable.await
          status.enter("running")
          return inbox.offer({ ...emission, onDurable, sizes, bytes, endsTransaction, hasState: state.detach() })
        }),
      )
    const drained = Effect.tap(
      Effect.suspend(() => lastDurable),
      () => status.catchUp(),
    )
    const context: CaptureContext<unknown, unknown, Json> = {
      ...request,
      untilIdle: untilCaughtUp,
      state,
      emit,
      caughtUp: Effect.asVoid(Effect.zipRight(drained, Deferred.succeed(caughtUp, undefined))),
      reportBackfill: (collection, progress) => status.backfills.set(collection, progress),
    }

    // The connector's resources outlive the loop, so that a stop's last commit can still be acknowledged.
    const connector = Effect.zipRight(task.connector.run(context), drained)
    const stop = untilCaughtUp ? Effect.raceFirst(connector, Deferred.await(caughtUp)) : connector
    yield* Effect.raceFirst(stop, runTransactions(inbox, captureWork(shard, state)))
  })

function admitter(task: CaptureTask): (change: Change) => number {
  const targets = new Map(task.bindings.map(({ target }) => [target.name, { target, admit: admission(target) }]))
  return (change) => {
    const binding = targets.get(change.collection)
    if (binding === undefined) {
      const message = `the connector wrote to ${change.collection}, which is none of its bindings' targets`
      throw new Blocked({ message, remedy: "Mend the connector." })
    }
    try {
      return binding.admit(change)
    } catch (error) {
      throw blame(error, binding.target, change.document, "Widen the collection's schema to admit it, and run again.")
    }
  }
}

function captureWork({ owned, status }: ShardContext, state: StateCache): TransactionWork<Captured> {
  const output = new JournalOutput(owned)
  const fresh = (): { callbacks: Array<() => void>; documents: number; bytes: number } => ({
    callbacks: [],
    documents: 0,
    bytes: 0,
  })
  let open = fresh()
  let checkpoint: Json = null
  return {
    maxBytes: BOUNDS.captureTransaction,
    get bytes() {
      return output.bytes
    },
    consume: (message) =>
      guard(() => {
        message.changes.forEach((change, index) => {
          output.add(change, message.sizes[index] ?? 0)
        })
        if (message.hasState) state.storeDetached()
        if (message.checkpoint !== undefined) checkpoint = message.checkpoint
        if (message.onDurable !== undefined) open.callbacks.push(message.onDurable)
        open.documents += message.changes.length
        open.bytes += message.bytes
      }),
    spill: Effect.suspend(() => Effect.as(output.append(false), Effect.void)),
    close: Effect.gen(function* () {
      const closed = open
      open = fresh()
      yield* output.append(true)
      const durable = yield* owned.commit(checkpoint)
      return Effect.map(durable, () => {
        status.committed(closed.documents, closed.bytes)
        for (const callback of closed.callbacks) callback()
      })
    }),
  }
}
