import type { Json } from "@tailrace/documents"
import { Blocked, explain, type Failure, type Pipeline, type TaskWarnings } from "@tailrace/pipeline"
import { alone, type Peers, Store, type StoreReader } from "@tailrace/store"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { checkEdits } from "./edits.js"
import { livesIn } from "./lives.js"
import { describePipeline, manifestIn, updateManifest } from "./manifest.js"
import { makeOperator, type Operator, operate } from "./operator.js"
import { type Delayed, delayedWork, type HeadOf } from "./quiescence.js"
import { Retention, type RetentionOptions } from "./retention.js"
import { controlShards } from "./shard-control.js"
import { Signal } from "./signal.js"
import { ShardStatus } from "./status.js"
import { Team } from "./team/team.js"
import { shardsOf, writersOf } from "./topology.js"
import { warningsOf } from "./warnings.js"

export interface RuntimeOptions extends RetentionOptions {
  /** End once all that the sources held at the start is in every destination. */
  readonly untilIdle?: boolean | undefined
  /** End as soon as one task stops for good, rather than let the others go on. */
  readonly failFast?: boolean | undefined
  /** How long a task may go on failing transiently before it stops for good. */
  readonly patienceMillis?: number | undefined
  /** Replaces every salt of redaction, so that a test's hashes are always the same. */
  readonly redactSalt?: string | undefined
  /** Kept in the manifest, together with the description of the pipeline that was made from it. */
  readonly madeFrom?: Json | undefined
  /** The processes that share the work. By default this one does it all. */
  readonly peers?: Peers | undefined
}

/** A task that has stopped for good. */
export interface TaskFailure {
  /** The task's name. */
  readonly task: string
  /** Why it has stopped. */
  readonly failure: Failure
}

/** The run ended with tasks that had stopped for good. */
export class TasksFailed extends Data.TaggedError("TasksFailed")<{
  /** One for each task. */
  readonly failures: ReadonlyArray<TaskFailure>
}> {
  /** All the failures, as they are printed. */
  override get message(): string {
    return this.failures.map(({ task, failure }) => explain(task, failure)).join("\n")
  }
}

/** A pipeline that runs until its scope closes. */
export interface RunningPipeline {
  readonly shards: ReadonlyArray<ShardStatus>
  readonly operator: Operator
  readonly store: StoreReader
  /** For whoever knows something about a task that its connector does not. */
  warningsOf(task: string): Effect.Effect<TaskWarnings, Failure>
  /** Waits until the captures have caught up and all that they captured has been delivered. */
  readonly awaitIdle: Effect.Effect<void, TasksFailed | Failure>
  /** As `awaitIdle`, but it does not wait for read delays to pass; it gives those that remain. */
  readonly awaitSettled: Effect.Effect<ReadonlyArray<Delayed>, TasksFailed | Failure>
  /** Waits until the run has nothing left to do. Without `untilIdle`, only failures bring that about. */
  readonly awaitEnd: Effect.Effect<void, TasksFailed | Failure>
  /** Fails once this process can no longer be one of the pipeline's. The other waits then fail as well. */
  readonly awaitExpulsion: Effect.Effect<never, Failure>
}

const WHILE_STORE_IS_AWAY = Schedule.intersect(Schedule.spaced("1 second"), Schedule.recurs(60))

/** Makes a store ready for a pipeline that has passed `Pipeline.check`, or refuses an edit that its state would not survive. */
const applyPipeline = (pipeline: Pipeline, madeFrom: Json): Effect.Effect<void, Failure, Store> =>
  Effect.gen(function* () {
    const store = yield* Store
    yield* checkEdits(store, pipeline)
    for (const task of pipeline.tasks) {
      const created = Effect.forEach(shardsOf(task), (shard) => store.create(shard))
      // Nothing waits on a materialization, so a fault in its store stops it alone, when it opens.
      yield* task._tag === "Materialization" ? Effect.ignore(created) : created
    }
    yield* updateManifest(store, () => ({ ...describePipeline(pipeline), madeFrom }))
  })

/** Applies a pipeline and starts it. */
export const startPipeline = (
  pipeline: Pipeline,
  options: RuntimeOptions = {},
): Effect.Effect<RunningPipeline, Failure, Store | Scope.Scope> =>
  Effect.zipRight(applyPipeline(pipeline, options.madeFrom ?? null), joinPipeline(pipeline, options))

/** Runs this process's share of a pipeline that has been applied. */
export const joinPipeline = (
  pipeline: Pipeline,
  options: RuntimeOptions,
): Effect.Effect<RunningPipeline, Failure, Store | Scope.Scope> =>
  Effect.gen(function* () {
    const { untilIdle = false, failFast = false } = options
    const store = yield* Store
    const writers = writersOf(pipeline)
    const changed = new Signal()
    const tasks = new Map(
      pipeline.tasks.flatMap((task) =>
        shardsOf(task).map((shard) => [new ShardStatus(shard, task._tag, changed), task]),
      ),
    )
    const shards = [...tasks.keys()]
    const peers = options.peers ?? alone(shards.map(({ shard }) => shard))
    const retention = new Retention(store, pipeline, writers, shards, options)
    const isEnding = (): boolean =>
      untilIdle || (failFast && shards.some(({ hasFailed }) => hasFailed)) || isPointless(shards)

    const common = { store, peers, shards, changed }
    const lives = livesIn({ ...common, pipeline, options, writers, retention, isEnding, team: () => team })
    const control = yield* controlShards(peers.self, tasks, lives)
    const team: Team = new Team({
      ...common,
      control,
      awaitCompaction: retention.awaitStep,
      operate: (call) => operate(operator, call),
    })
    const operator = makeOperator(store, { shards, control, team })
    const membership = yield* Effect.forkScoped(yield* team.start)
    yield* Effect.forkScoped(retention.run)

    const headOf: HeadOf = (name) =>
      Effect.retry(team.board.headOf(name), {
        schedule: WHILE_STORE_IS_AWAY,
        while: ({ _tag }) => _tag === "Transient",
      })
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
            delayed = shards.some(isBusy) ? undefined : yield* delayedWork(shards, headOf)
            return delayed !== undefined && isEnough(delayed) && !shards.some(isBusy)
          }),
        )
        const failures = failuresOf(shards, untilIdle)
        return failures.length > 0 ? yield* new TasksFailed({ failures }) : (delayed ?? [])
      })
    const whileMember = <A, E>(wait: Effect.Effect<A, E>): Effect.Effect<A, E | Failure> =>
      Effect.raceFirst(wait, Fiber.join(membership))
    const awaitIdle = Effect.asVoid(awaitQuiet((delayed) => delayed.length === 0))
    return {
      shards,
      operator,
      store,
      warningsOf: (task) => Effect.map(manifestIn(store), (manifest) => warningsOf(store, task, manifest)),
      awaitExpulsion: Fiber.join(membership),
      awaitIdle: whileMember(awaitIdle),
      awaitSettled: whileMember(awaitQuiet(() => true)),
      awaitEnd: whileMember(Effect.zipRight(changed.until(Effect.sync(isEnding)), awaitIdle)),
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
