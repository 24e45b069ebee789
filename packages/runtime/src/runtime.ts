import { Blocked, explain, type Failure, type Pipeline, type Task } from "@tailrace/pipeline"
import { Store, type StoreReader } from "@tailrace/store"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { checkEdits } from "./edits.js"
import { describePipeline, updateManifest } from "./manifest.js"
import { makeOperator, type Operator } from "./operator.js"
import { awaitPassage, type Delayed, delayedWork } from "./quiescence.js"
import { reportOf } from "./report.js"
import { Retention, type RetentionOptions } from "./retention.js"
import { runShard } from "./shards/run-shard.js"
import { Signal } from "./signal.js"
import { ShardStatus } from "./status.js"
import { supervise } from "./supervisor.js"
import { startTasks } from "./task-control.js"
import { shardsOf, upstreamOf, writersOf } from "./topology.js"

export interface RuntimeOptions extends RetentionOptions {
  /** End once all that the sources held at the start is in every destination. */
  readonly untilIdle?: boolean | undefined
  /** End as soon as one task stops for good, rather than let the others go on. */
  readonly failFast?: boolean | undefined
  /** How long a task may go on failing transiently before it stops for good. */
  readonly patienceMillis?: number | undefined
  /** Replaces every salt of redaction, so that a test's hashes are always the same. */
  readonly redactSalt?: string | undefined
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
  readonly operator: Operator
  readonly store: StoreReader
  /** Waits until the captures have caught up and all that they captured has been delivered. */
  readonly awaitIdle: Effect.Effect<void, TasksFailed | Failure>
  /** As `awaitIdle`, but it does not wait for read delays to pass; it gives those that remain. */
  readonly awaitSettled: Effect.Effect<ReadonlyArray<Delayed>, TasksFailed | Failure>
  /** Waits until the run has nothing left to do. Without `untilIdle`, only failures bring that about. */
  readonly awaitEnd: Effect.Effect<void, TasksFailed | Failure>
}

/** A run that is meant to end gives up on a transient fault: soon if the task never ran here, as with a wrong URL. */
const PATIENCE_MILLIS = { atFirstStart: 1000, afterwards: 60_000 }

/** Starts a pipeline that has passed `Pipeline.check`. */
export const startPipeline = (
  pipeline: Pipeline,
  options: RuntimeOptions = {},
): Effect.Effect<RunningPipeline, Failure, Store | Scope.Scope> =>
  Effect.gen(function* () {
    const { untilIdle = false, failFast = false } = options
    const store = yield* Store
    yield* checkEdits(store, pipeline)
    const writers = writersOf(pipeline)
    for (const shard of [...writers.values()].flat()) yield* store.journal(shard)
    const { redactSalt } = yield* updateManifest(store, () => describePipeline(pipeline))

    const changed = new Signal()
    const shardsByTask = new Map(
      pipeline.tasks.map((task) => [task, shardsOf(task).map((shard) => new ShardStatus(shard, task._tag, changed))]),
    )
    const shards = [...shardsByTask.values()].flat()
    const retention = new Retention(store, pipeline, writers, shards, options)
    const isEnding = (): boolean =>
      untilIdle || (failFast && shards.some(({ hasFailed }) => hasFailed)) || isPointless(shards)

    const supervised = (task: Task, status: ShardStatus, upstream: ReadonlyArray<ShardStatus>): Effect.Effect<void> => {
      const patience = (): number => {
        if (!untilIdle) return Number.POSITIVE_INFINITY
        return status.hasRun || status.state === "running" ? PATIENCE_MILLIS.afterwards : PATIENCE_MILLIS.atFirstStart
      }
      const life = runShard(task, {
        store,
        status,
        writers,
        untilIdle,
        changed,
        saltOf: (own) => options.redactSalt ?? own ?? redactSalt,
        awaitRoom: retention.awaitRoom(status),
        awaitUpstream: awaitPassage(upstream, changed),
      })
      const onStop = (failure: Failure): Effect.Effect<void> =>
        Effect.ignore(
          updateManifest(store, ({ failures }) => ({ failures: [...failures, [task.name, reportOf(failure)]] })),
        )
      // A run that is ending reports its failures in its result; one that goes on must say so now.
      const report = Effect.suspend(() =>
        status.hasFailed && status.failure && !isEnding()
          ? Effect.logError(explain(task.name, status.failure))
          : Effect.void,
      )
      return Effect.zipRight(
        supervise(status, life, () => options.patienceMillis ?? patience(), onStop),
        report,
      )
    }
    const control = yield* startTasks(store, shardsByTask, (task, edited, status) =>
      supervised(
        edited,
        status,
        [...upstreamOf(task, pipeline.tasks)].flatMap((each) => shardsByTask.get(each) ?? []),
      ),
    )
    yield* Effect.forkScoped(retention.run)

    const isAnyStuck = (): boolean => shards.some(({ isLive }) => !isLive)
    const isBusy = ({ kind, isLive, state, caughtUp, isSettled, triggers }: ShardStatus): boolean => {
      if (isLive && triggers.some((trigger) => trigger.isBusy)) return true
      if (!isLive || ((state === "throttled" || kind !== "Capture") && isAnyStuck())) return false
      return kind !== "Capture" ? !isSettled : untilIdle ? state !== "finished" : !caughtUp
    }
    const awaitQuiet = (isEnough: (delayed: ReadonlyArray<Delayed>) => boolean): RunningPipeline["awaitSettled"] =>
      Effect.gen(function* () {
        let delayed: ReadonlyArray<Delayed> | undefined
        yield* changed.until(
          Effect.gen(function* () {
            if (failFast && shards.some(({ hasFailed }) => hasFailed)) return true
            delayed = shards.some(isBusy) ? undefined : yield* delayedWork(shards)
            return delayed !== undefined && isEnough(delayed) && !shards.some(isBusy)
          }),
        )
        const failures = failuresOf(shards, untilIdle)
        return failures.length > 0 ? yield* new TasksFailed({ failures }) : (delayed ?? [])
      })
    const awaitIdle = Effect.asVoid(awaitQuiet((delayed) => delayed.length === 0))
    const awaitEnd = Effect.zipRight(changed.until(Effect.sync(isEnding)), awaitIdle)
    return {
      shards,
      operator: makeOperator(store, control),
      store,
      awaitIdle,
      awaitSettled: awaitQuiet(() => true),
      awaitEnd,
    }
  })

/** With every capture stopped for good, nothing more can come in. */
function isPointless(shards: ReadonlyArray<ShardStatus>): boolean {
  const captures = shards.filter(({ kind }) => kind === "Capture")
  return captures.length > 0 && captures.every(({ hasFailed }) => hasFailed)
}

const PAUSED = new Blocked({ message: "it is paused, so the run is not complete", remedy: "Run tailrace resume." })

/** One entry a task, however many of its shards met the fault. */
function failuresOf(shards: ReadonlyArray<ShardStatus>, mustBeComplete: boolean): Array<TaskFailure> {
  const failed = shards.flatMap(({ shard, state, failure, hasFailed, triggers }) => {
    const undone = state === "paused" ? PAUSED : triggers.find((trigger) => trigger.failure)?.failure
    const reason = hasFailed ? failure : mustBeComplete ? undone : undefined
    return reason === undefined ? [] : [[shard.task, reason] as const]
  })
  return [...new Map(failed)].map(([task, failure]) => ({ task, failure }))
}
