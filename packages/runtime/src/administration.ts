import { FULL_RANGE } from "@tailrace/documents"
import { type Actions, explain, type Failure, type MaterializationTask, type Task } from "@tailrace/pipeline"
import { Store } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { negotiateBindings } from "./bindings.js"
import { updateManifest } from "./manifest.js"
import { captureRequest } from "./shards/capture.js"
import { describeSource, sourceColumnsIn } from "./source-columns.js"

/** Makes a materialization's destination ready, as starting the task would. */
export function applyTask(
  task: MaterializationTask,
  dryRun: boolean,
  tasks: ReadonlyArray<Task> = [],
): Effect.Effect<Actions, Failure> {
  const sourceColumns = sourceColumnsIn(tasks, (capture) =>
    Effect.catchAll(describeSource(capture), ({ place, message }) => {
      const remedy =
        "New columns get the types that their schemas imply. Apply where the source can be reached to get its own."
      return Effect.as(Effect.logWarning(explain(capture.name, { place, message, remedy })), [])
    }),
  )
  return Effect.flatMap(negotiateBindings(task), (request) =>
    Effect.scoped(task.connector.apply({ ...request, dryRun, sourceColumns })),
  )
}

/** Removes what a materialization made at its destination. It needs no store. */
export const deleteDestination = (task: MaterializationTask, dryRun: boolean): Effect.Effect<Actions, Failure> =>
  Effect.flatMap(negotiateBindings(task, true), (request) =>
    Effect.scoped(task.connector.delete({ ...request, dryRun })),
  )

/** Removes what a task made at its source or destination, and then its shards from the store. */
export const deleteTask = (task: Task, dryRun: boolean): Effect.Effect<Actions, Failure, Store> =>
  Effect.gen(function* () {
    const store = yield* Store
    const actions = yield* Effect.scoped(
      Effect.gen(function* () {
        if (task._tag === "Derivation") return []
        if (task._tag === "Materialization") return yield* deleteDestination(task, dryRun)
        const { checkpoint } = yield* store.open({ task: task.name, range: FULL_RANGE })
        const request = yield* captureRequest(task, store.id, checkpoint)
        return yield* task.connector.delete?.({ ...request, dryRun }) ?? Effect.succeed([])
      }),
    )
    if (!dryRun) yield* forgetTask(task.name)
    return actions
  })

/** Removes a task's shards from the store, and nothing else. */
export const forgetTask = (name: string): Effect.Effect<void, Failure, Store> =>
  Effect.gen(function* () {
    const store = yield* Store
    for (const shard of yield* store.shards) if (shard.task === name) yield* store.remove(shard)
    yield* updateManifest(store, ({ tasks, collections, paused, warnings }) => ({
      tasks: tasks.filter((task) => task.name !== name),
      collections: collections
        .map((each) => ({ ...each, writers: each.writers.filter(({ task }) => task !== name) }))
        .filter(({ writers }) => writers.length > 0),
      paused: paused.filter((task) => task !== name),
      warnings: warnings.filter(({ task }) => task !== name),
    }))
  })
