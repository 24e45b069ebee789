import { type InvalidPipeline, Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { loadPipeline } from "../load-pipeline.js"
import { print } from "../output.js"
import { plural } from "../plural.js"
import type { UsageError } from "../usage-error.js"

export default ({ file }: { readonly file: string }): Effect.Effect<void, UsageError | InvalidPipeline> =>
  Effect.gen(function* () {
    const pipeline = yield* loadPipeline(file)
    yield* Pipeline.check(pipeline)
    const { collections, tasks, tests } = pipeline
    const counts = [
      plural(collections.length, "collection"),
      plural(tasks.length, "task"),
      plural(tests.length, "test"),
    ]
    yield* print(`valid: ${counts.join(", ")}\n`)
  })
