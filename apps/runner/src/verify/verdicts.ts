import { explain, type Failure, type MaterializationTask } from "@tailrace/pipeline"
import { Tally, type Verdict, type VerifyOptions, verifyTask } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { operatorOf } from "../admin/client.js"
import { hasRunIn, type StoreChoice } from "../stores.js"

export interface VerifyInput extends StoreChoice {
  readonly repair: boolean
  readonly json: boolean
}

/** Verifies one task. Its failure is a verdict too, so that the other tasks still get theirs. */
export function verdictsOf(
  task: MaterializationTask,
  options: Omit<VerifyOptions, "repairs">,
  { repair, ...choice }: VerifyInput,
): Effect.Effect<ReadonlyArray<Verdict>> {
  const holds = repair && task.connector.inspect !== undefined
  return Effect.zipRight(
    holds ? Effect.whenEffect(holdStill(task.name, choice), hasRunIn(choice)) : Effect.void,
    verifyTask(task, { ...options, repairs: repair }),
  ).pipe(
    Effect.scoped,
    Effect.catchAll((failure) =>
      Effect.succeed([new Tally(task.name, null).verdict("inconclusive", explain("", failure))]),
    ),
  )
}

/** Keeps a task from running until the scope closes: by pausing it, or with no runner by holding a data directory. */
const holdStill = (task: string, choice: StoreChoice): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const operator = yield* operatorOf(choice)
    if (!operator.isRunning && choice.store === undefined) return
    const { tasks } = yield* operator.status
    if (tasks.some(({ name, state }) => name === task && state === "paused")) return
    // The runner may have gone meanwhile, and a pause is kept through restarts.
    const resume = Effect.scoped(Effect.flatMap(operatorOf(choice), (present) => present.resume(task)))
    yield* Effect.addFinalizer(() =>
      Effect.catchAll(Effect.interruptible(resume).pipe(Effect.fork, Effect.flatMap(Effect.fromFiber)), ({ message }) =>
        Effect.logError(`${task} is still paused (${message}): run tailrace resume ${task}`),
      ),
    )
    yield* Effect.logInfo(`${task} is paused while it is repaired`)
    yield* operator.pause(task)
  })
