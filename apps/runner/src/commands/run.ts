import type { Failure, Pipeline } from "@tailrace/pipeline"
import { manifestIn, type RunningPipeline, standingWarnings } from "@tailrace/runtime"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { launch, type RunError, type RunOptions, type Workers } from "../launch.js"
import { loadPipeline } from "../load-pipeline.js"
import { jsonLogger, onlyLogger } from "../logger.js"
import { LiveProgress } from "../observe/live-progress.js"
import { Tracing } from "../observe/tracing.js"
import { explainReport } from "../status-text.js"
import { Streams } from "../streams.js"
import type { UsageError } from "../usage-error.js"

/** The terminal's live status, if stderr is one. */
class Progress extends Context.Reference<Progress>()("tailrace/Progress", {
  defaultValue: (): LiveProgress | undefined => undefined,
}) {}

/** Gives a long-running command its logs, as text above a live status on a terminal and as JSON elsewhere, and its traces. */
export const asService = <A, E>(command: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.flatMap(Streams, ({ stderr }) => {
    const progress = stderr.isTTY ? new LiveProgress(stderr) : undefined
    return command.pipe(
      Effect.provide(Tracing),
      Effect.provide(onlyLogger(progress?.logger ?? jsonLogger(stderr))),
      Effect.provideService(Progress, progress),
    )
  })

/** A warning is logged when it is raised. Those of earlier runs are repeated, so that "caught up" does not stand alone. */
const repeatWarnings = ({ store }: RunningPipeline, raisedBefore: string): Effect.Effect<void> =>
  Effect.gen(function* () {
    const manifest = yield* manifestIn(store)
    for (const { name } of manifest.tasks)
      for (const warning of standingWarnings(manifest, name))
        if (warning.since < raisedBefore) yield* Effect.logWarning(explainReport(name, warning))
  }).pipe(Effect.ignore)

/** Runs a pipeline for a person who is watching: it says how far it has come, and when it has caught up. */
export const runAloud = (
  pipeline: Pipeline,
  options: RunOptions,
  workers: Workers,
  onStart: (running: RunningPipeline) => Effect.Effect<void, Failure> = () => Effect.void,
): Effect.Effect<void, RunError> =>
  Effect.scoped(
    Effect.gen(function* () {
      const startedAt = new Date().toISOString()
      const running = yield* Effect.tap(launch(pipeline, options, workers), onStart)
      const progress = yield* Progress
      if (progress !== undefined) yield* Effect.forkScoped(progress.follow(running.operator))
      const announce = (text: string): Effect.Effect<void> =>
        Effect.zipRight(repeatWarnings(running, startedAt), Effect.logInfo(text))
      if (!options.untilIdle)
        yield* Effect.forkScoped(
          Effect.ignore(Effect.zipRight(running.awaitIdle, announce("caught up; following changes"))),
        )
      yield* running.awaitEnd
      yield* announce("caught up")
    }),
  )

export default ({
  file,
  workers,
  ...options
}: { file: string; workers: number } & RunOptions): Effect.Effect<void, RunError | UsageError> =>
  asService(
    Effect.flatMap(loadPipeline(file), (pipeline) => runAloud(pipeline, options, { count: workers, recipe: { file } })),
  )
