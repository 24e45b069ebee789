import {
  aFlag,
  aPipeline,
  InvalidPipeline,
  optionProblems,
  type Pipeline,
  parseBytes,
  parseDuration,
  type Rules,
} from "@tailrace/pipeline"
import type { RunningPipeline } from "@tailrace/runtime"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import { launch, type RunError, type RunOptions } from "./launch.js"
import { StderrLogger } from "./logger.js"

/** A pipeline that `Runner.start` has started. */
export interface RunnerHandle {
  /** Settles when the run has ended and let go of its data directory. It rejects with a `RunError`. */
  readonly done: Promise<void>
  /** Waits until the captures have caught up, and all that they have captured so far is delivered. */
  idle(): Promise<void>
  /** Lets the commits in flight finish, then ends the run. */
  stop(): Promise<void>
}

const readBy = (parse: (given: unknown) => unknown, description: string): Schema.Struct.Field =>
  Schema.optional(Schema.declare((given): given is unknown => parse(given) !== undefined, { description }))

const aText = Schema.optional(Schema.String)

const RULES: Rules<Omit<RunOptions, "madeFrom">> = {
  dataDir: aText,
  store: aText,
  untilIdle: aFlag,
  failFast: aFlag,
  admin: aText,
  adminToken: aText,
  adminHosts: Schema.optional(Schema.Array(Schema.String)),
  retention: readBy(parseDuration, 'a duration, such as "10m"'),
  diskBudget: readBy(parseBytes, 'a size, such as "10GiB"'),
}

function checkAndLaunch(pipeline: Pipeline, options: RunOptions): ReturnType<typeof launch> {
  const problems = [
    ...optionProblems("Runner", { pipeline: aPipeline }, { pipeline }),
    ...optionProblems("Runner", RULES, options),
  ]
  return problems.length > 0 ? new InvalidPipeline({ problems }) : launch(pipeline, options)
}

/** Runs a pipeline until it is interrupted, which stops it gracefully, or until it has nothing left to do. */
const run = (pipeline: Pipeline, options: RunOptions = {}): Effect.Effect<void, RunError> =>
  Effect.scoped(Effect.flatMap(checkAndLaunch(pipeline, options), (running) => running.awaitEnd))

/** Starts a pipeline from code that does not use Effect. It rejects if the pipeline is invalid or its store is in use. */
function start(pipeline: Pipeline, options: RunOptions = {}): Promise<RunnerHandle> {
  return new Promise((resolve, reject) => {
    let isWatched = false
    const started = (running: RunningPipeline): void => {
      const idle = async (): Promise<void> => {
        isWatched = true
        return unwrap(
          await Effect.runPromiseExit(Effect.raceFirst(running.awaitIdle, Effect.flatten(Fiber.await(fiber)))),
        )
      }
      resolve({
        get done() {
          isWatched = true
          return done
        },
        idle,
        stop: () => Effect.runPromise(Effect.asVoid(Fiber.interrupt(fiber))),
      })
    }
    const fiber: Fiber.Fiber<void, RunError> = checkAndLaunch(pipeline, options).pipe(
      Effect.tap(started),
      // A failure that nobody waits for must still be heard of.
      Effect.flatMap((running) =>
        Effect.tapError(running.awaitEnd, (error) => (isWatched ? Effect.void : Effect.logError(error.message))),
      ),
      Effect.scoped,
      Effect.provide(StderrLogger),
      Effect.runFork,
    )
    const done = Effect.runPromise(Fiber.await(fiber)).then(unwrap)
    done.catch(reject)
  })
}

/** Throws the error itself, where Effect would wrap it. Being stopped is no error. */
function unwrap(exit: Exit.Exit<void, RunError>): void {
  if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) throw Cause.squash(exit.cause)
}

/** Runs a pipeline inside your own program. */
export const Runner = { run, start }
