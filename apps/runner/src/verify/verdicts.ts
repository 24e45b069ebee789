import { explain, type Failure, type MaterializationTask } from "@tailrace/pipeline"
import { Tally, type Verdict, type VerifyOptions, verifyTask } from "@tailrace/runtime"
import { isDataDirectory } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { operatorOf } from "../admin/client.js"

export interface VerifyInput {
  readonly repair: boolean
  readonly json: boolean
  readonly dataDir: string
}

/** Verifies one task. Its failure is a verdict too, so that the other tasks still get theirs. */
export function verdictsOf(
  task: MaterializationTask,
  options: Omit<VerifyOptions, "repairs">,
  { repair, dataDir }: VerifyInput,
): Effect.Effect<ReadonlyArray<Verdict>> {
  const holds = repair && task.connector.inspect !== undefined && isDataDirectory(dataDir)
  return Effect.zipRight(
    holds ? holdStill(task.name, dataDir) : Effect.void,
    verifyTask(task, { ...options, repairs: repair }),
  ).pipe(
    Effect.scoped,
    Effect.catchAll((failure) =>
      Effect.succeed([new Tally(task.name, null).verdict("inconclusive", explain("", failure))]),
    ),
  )
}

/** Keeps a task from running until the scope closes: by pausing it, or with no runner by holding the directory. */
const holdStill = (task: string, dataDir: string): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const operator = yield* operatorOf(dataDir)
    if (!operator.isRunning) return
    const { tasks } = yield* operator.status
    if (tasks.some(({ name, state }) => name === task && state === "paused")) return
    // The runner may have gone meanwhile, and a pause is kept through restarts.
    const resume = Effect.scoped(Effect.flatMap(operatorOf(dataDir), (present) => present.resume(task)))
    yield* Effect.addFinalizer(() =>
      Effect.catchAll(Effect.interruptible(resume).pipe(Effect.fork, Effect.flatMap(Effect.fromFiber)), ({ message }) =>
        Effect.logError(`${task} is still paused (${message}): run tailrace resume ${task}`),
      ),
    )
    yield* Effect.logInfo(`${task} is paused while it is repaired`)
    yield* operator.pause(task)
  })
