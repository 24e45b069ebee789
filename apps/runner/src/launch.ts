import type { Json } from "@tailrace/documents"
import { type Failure, type InvalidPipeline, millisOf, Pipeline } from "@tailrace/pipeline"
import {
  fingerprintOf,
  placeablesOf,
  type RetentionOptions,
  type RunningPipeline,
  startPipeline,
  type TasksFailed,
} from "@tailrace/runtime"
import { Store } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import type * as Scope from "effect/Scope"
import { Access, type AdminOptions } from "./admin/access.js"
import { serveCommands } from "./admin/socket.js"
import { holdStore, joinKafka, type StoreChoice } from "./stores.js"
import type { WorkerPool } from "./workers/pool.js"
import type { Recipe } from "./workers/protocol.js"

const DEFAULT_DATA_DIR = ".tailrace"

/** The options of `Runner`, which are those of `tailrace run` but for `--workers`. */
export interface RunOptions extends RetentionOptions, AdminOptions {
  /** Where journals, state and checkpoints are kept. The default is `.tailrace`. */
  readonly dataDir?: string | undefined
  /** A `kafka://` URL: keep all that in Kafka, and share the work with the other runners there. */
  readonly store?: string | undefined
  /** End once all that the sources held at the start is in every destination. */
  readonly untilIdle?: boolean | undefined
  /** End as soon as one task stops for good, rather than let the others go on. @internal */
  readonly failFast?: boolean | undefined
  /** For a command that makes its own pipeline: what it made it from, to be kept in the manifest. @internal */
  readonly madeFrom?: Json | undefined
}

/** Why a run has failed. */
export type RunError = InvalidPipeline | TasksFailed | Failure

/** How many processes share the work, this one included, and how the others get the pipeline. */
export interface Workers {
  readonly count: number
  readonly recipe: Recipe
}

const poolFor = (
  pipeline: Pipeline,
  choice: StoreChoice,
  options: RunOptions,
  { count, recipe }: Workers,
): Effect.Effect<WorkerPool> =>
  Effect.gen(function* () {
    const { WorkerPool } = yield* Effect.promise(() => import("./workers/pool.js"))
    const { untilIdle, failFast, diskBudget, retention } = options
    return new WorkerPool(count, placeablesOf(pipeline), {
      recipe,
      choice,
      fingerprint: fingerprintOf(pipeline),
      options: { untilIdle, failFast, diskBudget, retention: retention && millisOf(retention) },
      logLevel: (yield* FiberRef.get(FiberRef.currentMinimumLogLevel))._tag,
    })
  })

const startOn = (
  pipeline: Pipeline,
  choice: StoreChoice,
  options: RunOptions,
  workers?: Workers,
): Effect.Effect<RunningPipeline, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const pool = workers && workers.count > 1 ? yield* poolFor(pipeline, choice, options, workers) : undefined
    const { store, peers } =
      choice.store === undefined
        ? { store: yield* holdStore(choice), peers: pool?.peers }
        : yield* joinKafka(pipeline, { ...options, ...choice, store: choice.store }, 0)
    const running = yield* Effect.provideService(startPipeline(pipeline, { ...options, peers }), Store, store)
    if (pool === undefined) return running
    const supervision = Fiber.join(yield* Effect.forkScoped(pool.run))
    return { ...running, awaitEnd: Effect.raceFirst(running.awaitEnd, supervision) }
  })

export const launch = (
  pipeline: Pipeline,
  { dataDir = DEFAULT_DATA_DIR, store, ...options }: RunOptions,
  workers?: Workers,
): Effect.Effect<RunningPipeline, InvalidPipeline | Failure, Scope.Scope> =>
  Effect.gen(function* () {
    yield* Pipeline.check(pipeline)
    const access =
      options.admin === undefined
        ? undefined
        : yield* Effect.try({ try: () => new Access(options), catch: (error) => error as InvalidPipeline })
    const running = yield* startOn(pipeline, { dataDir, store }, options, workers)
    yield* serveCommands(pipeline, running, dataDir)
    if (access !== undefined) {
      const { serveAdmin } = yield* Effect.promise(() => import("./admin/server.js"))
      yield* Effect.logInfo(`the console is at ${yield* serveAdmin(access, pipeline, running, dataDir)}`)
    }
    return running
  })
