import {
  Blocked,
  type Failure,
  guard,
  type MaterializationBinding,
  type MaterializationTask,
  type ReadCheckpoint,
  type ServingConnector,
} from "@tailrace/pipeline"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { negotiateBindings, reportUnplaced } from "../bindings.js"
import { Inbox } from "../inbox.js"
import { BOUNDS, type ShardContext } from "../shards/context.js"
import { planReads } from "../shuffle/plan.js"
import { type Delivery, runShuffle } from "../shuffle/shuffle.js"
import { runTransactions } from "../transaction-loop.js"
import { showEndpoint } from "./endpoints.js"
import { Indexer } from "./indexer.js"
import { runPruning } from "./pruning.js"

/** Runs a materialization that serves clients: numbers its bindings' changes, and lets its connector read them. */
export const runServing = (
  task: MaterializationTask,
  connector: ServingConnector,
  shard: ShardContext,
): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, writers, untilIdle } = shard
    if (task.triggers?.length) return yield* unsupported("triggers")
    if (task.onError === "reject") return yield* unsupported("onError")
    const request = yield* negotiateBindings(task)
    yield* reportUnplaced(request.bindings)
    const reads = request.bindings.map(({ id, index }) => ({
      id,
      source: (task.bindings[index] as MaterializationBinding).source,
    }))
    const plan = yield* planReads(store, writers, reads, (owned.checkpoint ?? undefined) as ReadCheckpoint | undefined)
    for (const read of plan.restarted) {
      yield* Effect.logWarning(`${task.name}: ${reads[read]?.id}: it is served again from its start, at new offsets`)
    }
    const indexer = yield* guard(
      () => new Indexer(shard, plan, request.bindings, ({ resource }) => connector.layout(resource)),
    )
    const { logs, state } = indexer
    const broken = yield* Deferred.make<never, Failure>()
    const commit = Effect.tapErrorCause(indexer.commit, (cause) => Deferred.failCause(broken, cause))
    yield* commit
    const partitions = logs.map((log) => log.partitions)
    yield* showEndpoint(status, yield* connector.serve({ ...request, logs: partitions, state, commit, untilIdle }))

    const inbox = new Inbox<Delivery>(BOUNDS.inbox)
    yield* guard(() => indexer.startReading(inbox))
    if (plan.restarted.length > 0) yield* shard.awaitHeard
    const shuffle = runShuffle(
      plan,
      (delivery) => inbox.offer({ ...delivery, endsTransaction: true }),
      (lane, hold) => status.hold(lane, hold),
    )
    const loop = runTransactions(inbox, {
      maxBytes: BOUNDS.materializationTransaction,
      get bytes() {
        return indexer.open.bytes
      },
      consume: (delivery) => guard(() => indexer.take(delivery)),
      spill: Effect.succeed(Effect.void),
      close: Effect.succeed(indexer.settle),
    })
    const beside = [shuffle, runPruning(logs, commit), Deferred.await(broken)]
    return yield* beside.reduce((left, right) => Effect.raceFirst(left, right), loop)
  })

const unsupported = (option: string): Blocked =>
  new Blocked({ place: option, message: "a task that serves clients has no use for this option", remedy: "Remove it." })
