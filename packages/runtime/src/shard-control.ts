import type { Failure, Task } from "@tailrace/pipeline"
import { type Assignment, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type { ShardStatus } from "./status.js"

/** The hold that operators and the team have on this process's shards. */
export interface ShardControl {
  /** Stops the tasks' shards, does `meanwhile`, and starts them again. */
  restart<A>(tasks: ReadonlyArray<string>, meanwhile: Effect.Effect<A, Failure>): Effect.Effect<A, Failure>
  /** Stops the shards that are no longer this member's, and starts those that have become so. */
  follow(assignment: Assignment): Effect.Effect<void>
}

export interface ShardLives {
  /** Runs a shard of this member's, as the manifest says. */
  own(task: Task, status: ShardStatus): Effect.Effect<void>
  /** Runs for as long as the shard is another member's. */
  foreign(task: Task, status: ShardStatus): Effect.Effect<void>
}

/** Runs each shard that is this member's in a fiber of its own until the scope closes. */
export const controlShards = (
  self: string,
  tasks: ReadonlyMap<ShardStatus, Task>,
  lives: ShardLives,
): Effect.Effect<ShardControl, never, Scope.Scope> =>
  Effect.gen(function* () {
    const all = [...tasks.keys()]
    const fibers = new Map<ShardStatus, Fiber.RuntimeFiber<void>>()
    const tenures = new Map<ShardStatus, string>()
    const runtime = yield* Effect.runtime()
    const oneAtATime = (yield* Effect.makeSemaphore(1)).withPermits(1)
    let isClosed = false

    // All are told at once, so that their last commits finish side by side.
    const stop = (shards: ReadonlyArray<ShardStatus>): Effect.Effect<void> =>
      Effect.forEach(shards, (status) => Fiber.interrupt(fibers.get(status) ?? Fiber.void), {
        concurrency: "unbounded",
        discard: true,
      })

    // A restart comes from another fiber, whose logger and clock may not be the pipeline's.
    function fork(status: ShardStatus, life: Effect.Effect<void>): void {
      const { task } = status.shard
      const named = Effect.annotateSpans(Effect.annotateLogs(life, "task", task), "tailrace.task", task)
      if (!isClosed) fibers.set(status, Runtime.runFork(runtime, Effect.interruptible(named)))
    }

    const start = (shards: ReadonlyArray<ShardStatus>): void => {
      for (const status of shards) {
        status.reset("starting")
        fork(status, lives.own(tasks.get(status) as Task, status))
      }
    }

    const follow = (assignment: Assignment): Effect.Effect<void> =>
      Effect.gen(function* () {
        const ownerOf = ({ shard }: ShardStatus): string | undefined => assignment.owners[shardName(shard)]
        const tenureOf = (status: ShardStatus): string =>
          `${ownerOf(status)} ${assignment.tenures?.[shardName(status.shard)]}`
        const moved = all.filter((status) => tenures.get(status) !== tenureOf(status))
        // Standing by goes on while a shard moves between two others.
        const crossing = moved.filter((status) => !tenures.has(status) || status.isLocal || ownerOf(status) === self)
        yield* stop(crossing)
        for (const status of moved) {
          tenures.set(status, tenureOf(status))
          status.handOver(ownerOf(status) === self)
        }
        for (const status of crossing)
          if (!status.isLocal) fork(status, lives.foreign(tasks.get(status) as Task, status))
        start(crossing.filter(({ isLocal }) => isLocal))
      })

    yield* Effect.addFinalizer(() =>
      Effect.suspend(() => {
        isClosed = true
        return oneAtATime(stop(all))
      }),
    )
    return {
      follow: (assignment) => oneAtATime(follow(assignment)),
      restart: (names, meanwhile) => {
        const cycle = Effect.suspend(() => {
          const shards = all.filter(({ isLocal, shard }) => isLocal && names.includes(shard.task))
          return Effect.tap(Effect.zipRight(stop(shards), Effect.exit(meanwhile)), () => start(shards))
        })
        return Effect.uninterruptible(oneAtATime(Effect.flatten(cycle)))
      },
    }
  })
