import { compareLists, type Document } from "@tailrace/documents"
import type { Collection, KeyFieldsOf, Pipeline, PipelineTest, TestStep } from "@tailrace/pipeline"
import { aCollection, anyList, aPipeline, assertName, assertOptions } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { runTest } from "./run-test.js"
import { assertSteps, testable } from "./testable.js"

/** A document of which any part may be left out. */
export type Expected<A> = A extends Date
  ? A
  : A extends ReadonlyArray<infer Item>
    ? ReadonlyArray<Expected<Item>>
    : A extends object
      ? { readonly [Field in keyof A]?: Expected<A[Field]> }
      : A

/** Gives a step's collection, if its arguments are of the right kinds. */
function checked<C>(step: string, collection: C, documents: unknown): C {
  assertOptions(`Test.${step}`, { collection: aCollection, documents: anyList }, { collection, documents })
  return collection
}

/** Documents are encoded only when the step runs, by when the collection is known to be valid. */
const ingestStep = (
  collection: Collection,
  changes: () => Extract<TestStep, { _tag: "Ingest" }>["changes"],
): TestStep => ({
  _tag: "Ingest",
  collection,
  combine: false,
  get changes() {
    return changes()
  },
})

/** Tests of derivations, on the real runtime with a virtual clock and no connector. */
export const Test = {
  /** Names steps, for `Pipeline.make` to take and `tailrace test` to run. */
  make: (name: string, steps: ReadonlyArray<TestStep>): PipelineTest => {
    assertName(name, "Test.make")
    assertSteps(name, steps)
    return { _tag: "Test", name, steps }
  },

  /** A step that writes documents, in order, as one source transaction. */
  ingest: <A>(collection: Collection<A>, documents: ReadonlyArray<NoInfer<A>>): TestStep =>
    ingestStep(checked("ingest", collection, documents), () =>
      documents.map((value) => ({ op: "put", document: collection.codec.encode(value) as Document })),
    ),

  /** A step that deletes keys. */
  remove: <A, K extends string>(
    collection: Collection<A, K>,
    keys: ReadonlyArray<NoInfer<KeyFieldsOf<A, K>>>,
  ): TestStep =>
    ingestStep(checked("remove", collection, keys), () =>
      keys.map((key) => ({ op: "delete", document: collection.codec.encodeSome(key as Partial<A>) as Document })),
    ),

  /** A step that empties a collection. */
  truncate: (collection: Collection): TestStep =>
    ingestStep(checked("truncate", collection, []), () => [{ op: "truncate", document: {} }]),

  /** A step that expects exactly these reduced documents, in any order. Fields that they leave out are not compared. */
  verify: <A>(collection: Collection<A>, documents: ReadonlyArray<NoInfer<Expected<A>>>): TestStep => ({
    _tag: "Verify",
    collection: checked("verify", collection, documents),
    get expected() {
      const encoded = documents.map((value) => collection.codec.encodeSome(value as Partial<A>) as Document)
      return encoded.sort((left, right) => compareLists(collection.keyOf(left), collection.keyOf(right)))
    },
  }),

  /** Runs steps, or else all of the pipeline's own tests. It rejects with the first difference. */
  async run(pipeline: Pipeline, steps?: ReadonlyArray<TestStep>): Promise<void> {
    assertOptions("Test.run", { pipeline: aPipeline }, { pipeline })
    const tests = steps === undefined ? pipeline.tests : [Test.make("test", steps)]
    if (tests.length === 0) throw new Error("the pipeline has no tests; give Test.run the steps of one")
    const whole = testable(pipeline, ...tests)
    for (const test of tests) {
      const outcome = await Effect.runPromise(Effect.either(runTest(whole, test)))
      if (Either.isLeft(outcome))
        throw new Error(steps ? outcome.left.message : `${test.name}: ${outcome.left.message}`)
    }
  },
}
