import type { Failure, Task } from "@tailrace/pipeline"
import type { StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { manifestIn, withBackfills } from "./manifest.js"
import type { ShardStatus } from "./status.js"

/** The hold that an operator has on a running pipeline's tasks. */
export interface TaskControl {
  readonly shards: ReadonlyArray<ShardStatus>
  /** Stops the tasks, does `meanwhile`, and starts them again as the manifest then says. */
  restart<A>(tasks: ReadonlyArray<string>, meanwhile: Effect.Effect<A, Failure>): Effect.Effect<A, Failure>
}

/** Runs each task that is not paused in a fiber of its own, until the scope closes. */
export const startTasks = (
  store: StoreService,
  shardsByTask: ReadonlyMap<Task, ReadonlyArray<ShardStatus>>,
  run: (task: Task, withBackfills: Task, status: ShardStatus) => Effect.Effect<void>,
): Effect.Effect<TaskControl, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const fibers = new Map<Task, Fiber.RuntimeFiber<void>>()
    const runtime = yield* Effect.runtime()
    const oneAtATime = (yield* Effect.makeSemaphore(1)).withPermits(1)
    let isClosed = false

    // All are told at once, so that their last commits finish side by side.
    const stop = (tasks: ReadonlyArray<Task>): Effect.Effect<void> =>
      Effect.forEach(tasks, (task) => Fiber.interrupt(fibers.get(task) ?? Fiber.void), {
        concurrency: "unbounded",
        discard: true,
      })

    const start = (tasks: ReadonlyArray<Task>): Effect.Effect<void, Failure> =>
      Effect.gen(function* () {
        const manifest = yield* manifestIn(store)
        for (const task of isClosed ? [] : tasks) {
          const shards = shardsByTask.get(task) ?? []
          const isPaused = manifest.paused.includes(task.name)
          for (const status of shards) status.reset(isPaused ? "paused" : "starting")
          if (isPaused) continue
          const edited = withBackfills(task, manifest)
          const all = Effect.forEach(shards, (status) => run(task, edited, status), {
            concurrency: "unbounded",
            discard: true,
          })
          // A restart comes from another fiber, whose logger and clock may not be the pipeline's.
          fibers.set(
            task,
            Runtime.runFork(
              runtime,
              Effect.interruptible(
                Effect.annotateSpans(Effect.annotateLogs(all, "task", task.name), "tailrace.task", task.name),
              ),
            ),
          )
        }
      })

    const all = [...shardsByTask.keys()]
    yield* Effect.addFinalizer(() =>
      oneAtATime(
        Effect.suspend(() => {
          isClosed = true
          return stop(all)
        }),
      ),
    )
    yield* start(all)
    return {
      shards: [...shardsByTask.values()].flat(),
      restart: (names, meanwhile) => {
        const tasks = all.filter(({ name }) => names.includes(name))
        const outcome = Effect.zipRight(stop(tasks), Effect.exit(meanwhile))
        return Effect.uninterruptible(oneAtATime(Effect.flatten(Effect.zipLeft(outcome, start(tasks)))))
      },
    }
  })
