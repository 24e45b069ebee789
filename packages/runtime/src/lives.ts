import { CurrentWarnings, explain, type Failure, type Pipeline, type Task } from "@tailrace/pipeline"
import type { Peers, StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { manifestIn, updateManifest, withBackfills } from "./manifest.js"
import { awaitPassage } from "./quiescence.js"
import { reportOf } from "./report.js"
import type { Retention } from "./retention.js"
import type { RuntimeOptions } from "./runtime.js"
import type { ShardLives } from "./shard-control.js"
import { captureRequest } from "./shards/capture.js"
import { runShard } from "./shards/run-shard.js"
import type { Signal } from "./signal.js"
import type { ShardStatus } from "./status.js"
import { supervise } from "./supervisor.js"
import type { Team } from "./team/team.js"
import { upstreamOf, type Writers } from "./topology.js"
import { warningsOf } from "./warnings.js"

export interface Surroundings {
  readonly pipeline: Pipeline
  readonly options: RuntimeOptions
  readonly store: StoreService
  readonly peers: Peers
  readonly writers: Writers
  readonly shards: ReadonlyArray<ShardStatus>
  readonly changed: Signal
  readonly retention: Retention
  team(): Team
  /** The run is about to end, and to report its failures. */
  isEnding(): boolean
}

/** A run that is meant to end gives up on a transient fault: soon if the task never ran here, as with a wrong URL. */
const PATIENCE_MILLIS = { atFirstStart: 1000, afterwards: 60_000 }

/** What a process does for a shard: runs it under supervision if it is the owner, and otherwise stands by. */
export const livesIn = (surroundings: Surroundings): ShardLives => ({
  own: (task, status) => supervised(surroundings, task, status),
  foreign: (task, status) => standBy(surroundings, task, status),
})

function supervised(surroundings: Surroundings, task: Task, status: ShardStatus): Effect.Effect<void> {
  const { pipeline, options, store, peers, writers, shards, changed, retention } = surroundings
  const { untilIdle = false } = options
  const { movesShards } = peers
  const team = surroundings.team()
  const feeding = [...upstreamOf(task, pipeline.tasks)].map(({ name }) => name)
  const upstream = shards.filter(({ shard }) => feeding.includes(shard.task))

  const life = Effect.gen(function* () {
    yield* peers.confirm(status.shard)
    const manifest = yield* manifestIn(store)
    if (manifest.paused.includes(task.name)) return status.reset("paused")
    yield* runShard(withBackfills(task, manifest), {
      ...{ store, status, writers, untilIdle, changed, movesShards },
      tasks: pipeline.tasks,
      receivers: team.receivers,
      saltOf: (own) => options.redactSalt ?? own ?? manifest.redactSalt,
      awaitRoom: retention.awaitRoom(status),
      awaitUpstream: awaitPassage(upstream, changed, (name) => team.board.headOf(name)),
      awaitHeard: team.awaitHeard,
    }).pipe(Effect.provideService(CurrentWarnings, warningsOf(store, task.name, manifest)))
  })
  const patience = (): number => {
    if (!untilIdle) return Number.POSITIVE_INFINITY
    const isProven = status.hasRun || status.state === "running"
    return isProven ? PATIENCE_MILLIS.afterwards : PATIENCE_MILLIS.atFirstStart
  }
  const onStop = (failure: Failure): Effect.Effect<void> =>
    Effect.ignore(
      updateManifest(store, ({ failures }) => ({ failures: [...failures, [task.name, reportOf(failure)]] })),
    )
  // A run that is ending reports its failures in its result; one that goes on must say so now.
  const report = Effect.suspend(() =>
    status.hasFailed && status.failure && !surroundings.isEnding()
      ? Effect.logError(explain(task.name, status.failure))
      : Effect.void,
  )
  return Effect.zipRight(
    supervise(status, life, { patience: () => options.patienceMillis ?? patience(), movesShards, onStop }),
    report,
  )
}

/** The owner opens its port first, and a failure here is final, so that runners on one machine never take it from it. */
function standBy(surroundings: Surroundings, task: Task, status: ShardStatus): Effect.Effect<void> {
  const { store, peers, changed } = surroundings
  if (task._tag !== "Capture" || task.connector.standBy === undefined || !peers.standsBy) return Effect.void
  const { connector } = task
  return Effect.gen(function* () {
    yield* changed.until(Effect.sync(() => status.state === "running"))
    const request = yield* captureRequest(task, store.id, undefined)
    yield* connector.standBy?.({ ...request, forward: (message) => surroundings.team().forward(status, message) }) ??
      Effect.void
  }).pipe(
    Effect.scoped,
    Effect.catchAll((failure) =>
      Effect.logWarning(
        explain(task.name, { ...failure, message: `only other runners take its input: ${failure.message}` }),
      ),
    ),
  )
}
