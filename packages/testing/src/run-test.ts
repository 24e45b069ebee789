import type { Entry } from "@tailrace/documents"
import {
  type DerivationTask,
  explain,
  type Failure,
  guard,
  type IngestStep,
  type Pipeline,
  type PipelineTest,
  type TestStep,
} from "@tailrace/pipeline"
import { blame, type RunningPipeline, startPipeline, type TasksFailed, upstreamOf, writersOf } from "@tailrace/runtime"
import { EmbeddedStore, Store } from "@tailrace/store"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { describeDifference } from "./difference.js"
import { makeFeed } from "./feed.js"
import { combineByKey, reduceCollection } from "./reduction.js"
import { VirtualClock } from "./virtual-clock.js"

/** A test's step did not go as it says. The message names the step and shows the difference. */
class TestFailed extends Data.TaggedError("TestFailed")<{ readonly message: string }> {}

/** A derivation that feeds itself through a read delay may never come to rest. */
const MAX_CLOCK_ADVANCES = 10_000

/** Runs a checked pipeline's derivations on the real runtime, with a fresh store and a virtual clock. */
export function runTest(pipeline: Pipeline, { steps }: PipelineTest): Effect.Effect<void, TestFailed> {
  const clock = new VirtualClock()
  const derivations = pipeline.tasks.filter((task) => task._tag === "Derivation").map(withoutTimeBounds)
  const run = Effect.gen(function* () {
    const feed = yield* makeFeed([
      ...new Set(steps.flatMap((step) => (step._tag === "Ingest" ? [step.collection] : []))),
    ])
    const tested = { ...pipeline, tasks: [feed.task, ...derivations] }
    const running = yield* startPipeline(tested, {
      failFast: true,
      patienceMillis: 0,
      redactSalt: "",
      retention: Number.POSITIVE_INFINITY,
      diskBudget: Number.POSITIVE_INFINITY,
    })
    yield* running.awaitSettled

    const perform = (step: TestStep): Effect.Effect<void, TestFailed | TasksFailed | Failure, Store> =>
      Effect.gen(function* () {
        const { name, keyOf } = step.collection
        if (step._tag === "Ingest") {
          clock.advanceTo(clock.unsafeCurrentTimeMillis() + 1)
          yield* feed.write((yield* guard(() => changesOf(step))).map((change) => ({ ...change, collection: name })))
          return yield* Effect.asVoid(running.awaitSettled)
        }
        const writing = derivations.filter(({ target }) => target.name === name)
        yield* passDelays(
          running,
          clock,
          new Set(writing.flatMap((task) => [...upstreamOf(task, derivations)].map((each) => each.name))),
        )
        const actual = yield* reduceCollection(yield* Store, writersOf(tested).get(name) ?? [], step)
        const difference = describeDifference(step.expected, actual, keyOf)
        if (difference.length > 0) return yield* new TestFailed({ message: difference.join("\n") })
      })
    for (const [index, step] of steps.entries()) {
      const title = `step ${index + 1}, ${step._tag.toLowerCase()} ${step.collection.name}${step.place ? ` (${step.place})` : ""}`
      yield* Effect.mapError(
        perform(step),
        (error) => new TestFailed({ message: explain("", { message: title, remedy: textOf(error) }) }),
      )
    }
  })
  return run.pipe(
    Effect.scoped,
    Effect.provide(EmbeddedStore.temporary),
    Effect.withClock(clock),
    Effect.mapError((error) => new TestFailed({ message: textOf(error) })),
  )
}

const textOf = (error: TestFailed | TasksFailed | Failure): string =>
  error._tag === "TestFailed" || error._tag === "TasksFailed" ? error.message : explain("", error)

export function changesOf({ collection, changes, combine }: IngestStep): IngestStep["changes"] {
  if (!combine) return changes
  const entries = changes as ReadonlyArray<Entry>
  for (const { document } of entries) {
    const violation = collection.writeSchema.check(document)
    if (violation !== undefined) throw blame(violation, collection, document, "Correct the test's document.")
  }
  try {
    return combineByKey(collection, entries)
  } catch (error) {
    throw blame(error, collection, entries[0]?.document ?? {}, "Correct the test's documents.")
  }
}

export const withoutTimeBounds = (task: DerivationTask): DerivationTask => ({
  ...task,
  transforms: task.transforms.map((transform) => ({
    ...transform,
    source: { ...transform.source, notBefore: undefined, notAfter: undefined },
  })),
})

/** Moves the clock through read delays, but only as far as these tasks need. */
const passDelays = (
  running: RunningPipeline,
  clock: VirtualClock,
  tasks: ReadonlySet<string>,
): Effect.Effect<void, TestFailed | TasksFailed | Failure> =>
  Effect.gen(function* () {
    for (let advances = 0; advances < MAX_CLOCK_ADVANCES; advances++) {
      const delayed = yield* running.awaitSettled
      if (!delayed.some(({ task }) => tasks.has(task))) return
      clock.advanceTo(Math.min(...delayed.map(({ untilMillis }) => untilMillis)))
    }
    return yield* new TestFailed({
      message: `the derivations had not come to rest after ${MAX_CLOCK_ADVANCES} read delays`,
    })
  })
