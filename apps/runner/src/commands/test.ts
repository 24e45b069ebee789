import { type InvalidPipeline, invalid, structureProblems } from "@tailrace/pipeline"
import { runTest } from "@tailrace/testing"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { loadPipeline } from "../load-pipeline.js"
import { print } from "../output.js"
import { Reported } from "../reported.js"
import { UsageError } from "../usage-error.js"

interface TestInput {
  readonly file: string
  readonly filter: string
}

export default ({ file, filter }: TestInput): Effect.Effect<void, UsageError | InvalidPipeline | Reported> =>
  Effect.gen(function* () {
    const pipeline = yield* loadPipeline(file, { needsConnectors: false })
    const problems = structureProblems(pipeline)
    if (problems.length > 0) return yield* invalid(pipeline, problems)
    const tests = pipeline.tests.filter(({ name }) => name.includes(filter))
    if (tests.length === 0) {
      const remedy = "Give Pipeline.make a Test.make(...) from tailrace/testing, or the catalog a tests section."
      return yield* new UsageError({
        place: file,
        message: filter ? `no test's name holds "${filter}"` : "it has no tests",
        remedy,
      })
    }
    let failed = 0
    for (const test of tests) {
      const outcome = yield* Effect.either(runTest(pipeline, test))
      if (Either.isLeft(outcome)) failed++
      yield* print(
        Either.isRight(outcome)
          ? `ok    ${test.name}\n`
          : `FAIL  ${test.name}\n${outcome.left.message.replace(/^/gm, "      ")}\n`,
      )
    }
    yield* print(`${tests.length - failed} passed, ${failed} failed\n`)
    if (failed > 0) return yield* new Reported()
  })
