import { type Actions, type Failure, Pipeline, suggest, type Task } from "@tailrace/pipeline"
import { applyTask, deleteDestination, deleteTask, type TaskFailure, TasksFailed } from "@tailrace/runtime"
import { EmbeddedStore, isDataDirectory } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { loadPipeline } from "../load-pipeline.js"
import { print } from "../output.js"
import type { RunError } from "../runner.js"
import { UsageError } from "../usage-error.js"

interface ApplyInput {
  readonly file: string
  readonly dryRun: boolean
  readonly deleted: Option.Option<string>
  readonly dataDir: string
}

export default ({ file, dryRun, deleted, dataDir }: ApplyInput): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const pipeline = yield* loadPipeline(file)
    yield* Pipeline.check(pipeline)
    // A capture's slot is made only by a run: it would hold back the source's log until then.
    const steps: Array<readonly [task: string, Effect.Effect<Actions, Failure>]> = Option.isSome(deleted)
      ? [[deleted.value, remove(yield* taskToDelete(pipeline, deleted.value, dataDir), dryRun, dataDir)]]
      : pipeline.tasks.flatMap((task) =>
          task._tag === "Materialization" ? [[task.name, applyTask(task, dryRun)]] : [],
        )
    const failures: Array<TaskFailure> = []
    for (const [task, step] of steps) {
      const outcome = yield* Effect.either(step)
      if (Either.isLeft(outcome)) failures.push({ task, failure: outcome.left })
      else if (outcome.right.length === 0) yield* Effect.logInfo(`${task}: nothing to change there`)
      else yield* print(`-- ${task}\n${outcome.right.map((action) => `${action};\n`).join("")}`)
    }
    if (steps.length === 0) yield* Effect.logInfo("the pipeline has no destination to apply")
    if (failures.length > 0) return yield* new TasksFailed({ failures })
    if (dryRun) yield* Effect.logInfo("this was a dry run, and nothing was changed")
  })

function taskToDelete({ tasks }: Pipeline, name: string, dataDir: string): Effect.Effect<Task, UsageError> {
  const task = tasks.find((task) => task.name === name)
  if (task === undefined) {
    const names = tasks.map((task) => task.name)
    const remedy = suggest(
      name,
      names,
      "Delete a task before you take it out of the file, which says where its data is.",
    )
    return Effect.fail(new UsageError({ place: name, message: "the pipeline has no such task", remedy }))
  }
  if (task._tag === "Materialization" || isDataDirectory(dataDir)) return Effect.succeed(task)
  const message = `no pipeline has run in ${dataDir}, so what it made cannot be found`
  return Effect.fail(new UsageError({ place: name, message, remedy: "Give the --data-dir that it ran with." }))
}

const remove = (task: Task, dryRun: boolean, dataDir: string): Effect.Effect<Actions, Failure> =>
  task._tag === "Materialization" && (dryRun || !isDataDirectory(dataDir))
    ? deleteDestination(task, dryRun)
    : Effect.provide(deleteTask(task, dryRun), EmbeddedStore.layer(dataDir))
