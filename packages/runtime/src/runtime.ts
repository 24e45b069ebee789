import { explain, type Failure, type InvalidPipeline, Pipeline, type Task } from "@tailrace/pipeline"
import { type Journal, Store, shardName } from "@tailrace/store"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { checkEdits } from "./edits.js"
import { manifestOf } from "./manifest.js"
import { runCapture } from "./shards/capture.js"
import type { ShardContext } from "./shards/context.js"
import { runDerivation } from "./shards/derivation.js"
import { runMaterialization } from "./shards/materialization.js"
import { ShardStatus } from "./status.js"
import { supervise } from "./supervisor.js"
import { shardsOf, writersOf } from "./topology.js"

export interface RuntimeOptions {
  /** End once all that the sources held at the start is in every destination. */
  readonly untilIdle?: boolean | undefined
  /** End as soon as one task stops for good, rather than let the others go on. */
  readonly failFast?: boolean | undefined
}

export interface TaskFailure {
  readonly task: string
  readonly failure: Failure
}

/** The run ended with tasks that had stopped for good. */
export class TasksFailed extends Data.TaggedError("TasksFailed")<{ readonly failures: ReadonlyArray<TaskFailure> }> {
  override get message(): string {
    return this.failures.map(({ task, failure }) => explain(task, failure)).join("\n")
  }
}

/** A pipeline that runs until its scope closes. */
export interface RunningPipeline {
  readonly shards: ReadonlyArray<ShardStatus>
  /** Waits until the captures have caught up and all that they captured has been delivered. */
  readonly awaitIdle: Effect.Effect<void, TasksFailed | Failure>
  /** Waits until the run has nothing left to do. Without `untilIdle`, only failures bring that about. */
  readonly awaitEnd: Effect.Effect<void, TasksFailed | Failure>
}

/** A run that is meant to end gives up on a transient fault: soon if the task never ran here, as with a wrong URL. */
const PATIENCE_MILLIS = { atFirstStart: 1000, afterwards: 60_000 }

const IDLE_POLL = "10 millis"

export const startPipeline = (
  pipeline: Pipeline,
  options: RuntimeOptions = {},
): Effect.Effect<RunningPipeline, InvalidPipeline | Failure, Store | Scope.Scope> =>
  Effect.gen(function* () {
    const { untilIdle = false, failFast = false } = options
    const store = yield* Store
    yield* Pipeline.check(pipeline)
    yield* checkEdits(store, pipeline)
    const writers = writersOf(pipeline)
    const journals = new Map<string, Journal>()
    for (const shard of [...writers.values()].flat()) journals.set(shardName(shard), yield* store.journal(shard))
    yield* store.saveManifest(manifestOf(pipeline))

    const members = pipeline.tasks.flatMap((task) =>
      shardsOf(task).map((shard) => ({ task, status: new ShardStatus(shard, task._tag) })),
    )
    const shards = members.map(({ status }) => status)
    const isOver = yield* Effect.makeLatch(untilIdle)

    const runShard = (task: Task, status: ShardStatus): Effect.Effect<void> => {
      let hasRun = false
      const attempt = Effect.flatMap(store.open(status.shard), (owned) => {
        hasRun = owned.checkpoint !== undefined
        return runTask(task, { store, owned, status, writers }, untilIdle)
      })
      const patience = (): number => {
        if (!untilIdle) return Number.POSITIVE_INFINITY
        return hasRun || status.state === "running" ? PATIENCE_MILLIS.afterwards : PATIENCE_MILLIS.atFirstStart
      }
      const report = Effect.suspend(() => {
        if (!status.hasFailed || status.failure === undefined) return Effect.void
        // A run that is ending reports its failures in its result; one that goes on must say so now.
        const isEnding = untilIdle || failFast || isPointless(shards)
        return isEnding ? isOver.open : Effect.logError(explain(task.name, status.failure))
      })
      return Effect.zipRight(supervise(status, Effect.scoped(attempt), patience), report)
    }
    // Closing the scope interrupts this one fiber, and so all shards at once rather than in turn.
    yield* Effect.forkScoped(
      Effect.forEach(members, ({ task, status }) => Effect.annotateLogs(runShard(task, status), "task", task.name), {
        concurrency: "unbounded",
      }),
    )

    const isIdle = Effect.gen(function* () {
      const live = shards.filter((status) => !status.hasFailed)
      const isReading = (status: ShardStatus): boolean => (untilIdle ? status.state !== "finished" : !status.caughtUp)
      if (live.some((status) => (status.kind === "Capture" ? isReading(status) : !status.position))) return false
      // Positions are taken before heads. Heads only rise, so if none is ahead now, nothing was in between.
      for (const [shard, offset] of live.flatMap((status) => [...(status.position ?? [])])) {
        if (offset < (yield* (journals.get(shard) as Journal).head)) return false
      }
      return true
    })
    const awaitIdle = Effect.gen(function* () {
      const mustEnd = (): boolean => failFast && shards.some((status) => status.hasFailed)
      while (!mustEnd() && !(yield* isIdle)) yield* Effect.sleep(IDLE_POLL)
      const failures = failuresOf(shards)
      if (failures.length > 0) return yield* new TasksFailed({ failures })
    })
    return { shards, awaitIdle, awaitEnd: Effect.zipRight(isOver.await, awaitIdle) }
  })

function runTask(task: Task, shard: ShardContext, untilIdle: boolean): Effect.Effect<void, Failure, Scope.Scope> {
  if (task._tag === "Capture") return runCapture(task, shard, untilIdle)
  return task._tag === "Derivation" ? runDerivation(task, shard) : runMaterialization(task, shard)
}

/** With every capture stopped for good, nothing more can come in. */
const isPointless = (shards: ReadonlyArray<ShardStatus>): boolean =>
  shards.every((status) => status.kind !== "Capture" || status.hasFailed) && shards.some((s) => s.kind === "Capture")

/** One entry a task, however many of its shards met the fault. */
function failuresOf(shards: ReadonlyArray<ShardStatus>): Array<TaskFailure> {
  const failed = shards.flatMap(({ shard, failure, hasFailed }) =>
    hasFailed && failure ? [[shard.task, failure] as const] : [],
  )
  return [...new Map(failed)].map(([task, failure]) => ({ task, failure }))
}
