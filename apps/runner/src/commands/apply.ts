import { type Actions, type Failure, Pipeline, suggest, type Task } from "@tailrace/pipeline"
import { applyTask, deleteDestination, deleteTask, type TaskFailure, TasksFailed } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { RunError } from "../launch.js"
import { loadPipeline } from "../load-pipeline.js"
import { print } from "../output.js"
import { hasRunIn, placeOf, type StoreChoice, withStore } from "../stores.js"
import { UsageError } from "../usage-error.js"

interface ApplyInput extends StoreChoice {
  readonly file: string
  readonly dryRun: boolean
  readonly deleted: Option.Option<string>
}

export default ({ file, dryRun, deleted, ...choice }: ApplyInput): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const pipeline = yield* loadPipeline(file)
    yield* Pipeline.check(pipeline)
    // A capture's slot is made only by a run: it would hold back the source's log until then.
    const steps: Array<readonly [task: string, Effect.Effect<Actions, Failure>]> = Option.isSome(deleted)
      ? [[deleted.value, yield* removal(yield* taskNamed(pipeline, deleted.value), dryRun, choice)]]
      : pipeline.tasks.flatMap((task) =>
          task._tag === "Materialization" ? [[task.name, applyTask(task, dryRun, pipeline.tasks)]] : [],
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

function taskNamed({ tasks }: Pipeline, name: string): Effect.Effect<Task, UsageError> {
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
  return Effect.succeed(task)
}

const removal = (
  task: Task,
  dryRun: boolean,
  choice: StoreChoice,
): Effect.Effect<Effect.Effect<Actions, Failure>, Failure | UsageError> =>
  Effect.gen(function* () {
    const hasRun = yield* hasRunIn(choice)
    if (task._tag === "Materialization" && (dryRun || !hasRun)) return deleteDestination(task, dryRun)
    if (hasRun) return withStore(choice, deleteTask(task, dryRun))
    const message = `no pipeline has run in ${placeOf(choice)}, so what it made cannot be found`
    return yield* new UsageError({
      place: task.name,
      message,
      remedy: "Give the --data-dir or the --store that it ran with.",
    })
  })
