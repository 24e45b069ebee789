import { Pipeline } from "@tailrace/pipeline"
import { writersOf } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import type { RunError } from "../launch.js"
import { loadPipeline } from "../load-pipeline.js"
import type { Reported } from "../reported.js"
import { readStore } from "../stores.js"
import type { UsageError } from "../usage-error.js"
import { announce } from "../verify/announce.js"
import { type VerifyInput, verdictsOf } from "../verify/verdicts.js"

/** Compares each of a pipeline's destinations with its collections, as far as it has read them. */
export const verifyPipeline = (pipeline: Pipeline, input: VerifyInput): Effect.Effect<void, RunError | Reported> =>
  Effect.gen(function* () {
    yield* Pipeline.check(pipeline)
    const reader = readStore(input)
    yield* Effect.scoped(reader)
    const tasks = pipeline.tasks.filter((task) => task._tag === "Materialization")
    const options = { reader, writers: writersOf(pipeline) }
    const verdicts = yield* Effect.forEach(tasks, (task) => verdictsOf(task, options, input))
    yield* announce(verdicts.flat(), input)
  })

export default (
  input: VerifyInput & { readonly file: string },
): Effect.Effect<void, RunError | UsageError | Reported> =>
  Effect.flatMap(loadPipeline(input.file), (pipeline) => verifyPipeline(pipeline, input))
