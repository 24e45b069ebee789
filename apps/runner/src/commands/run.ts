import type { Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { loadPipeline } from "../load-pipeline.js"
import { launch, type RunError, type RunOptions } from "../runner.js"
import type { UsageError } from "../usage-error.js"

/** Runs a pipeline for a person who is watching: it says when it has started and when it has caught up. */
export const runAloud = (pipeline: Pipeline, options: RunOptions): Effect.Effect<void, RunError> =>
  Effect.scoped(
    Effect.gen(function* () {
      const running = yield* launch(pipeline, options)
      const announce = Effect.zipRight(running.awaitIdle, Effect.logInfo("caught up; following changes"))
      if (!options.untilIdle) yield* Effect.forkScoped(Effect.ignore(announce))
      yield* running.awaitEnd
      yield* Effect.logInfo("caught up")
    }),
  )

export default ({ file, ...options }: { file: string } & RunOptions): Effect.Effect<void, RunError | UsageError> =>
  Effect.flatMap(loadPipeline(file), (pipeline) => runAloud(pipeline, options))
