import { FULL_RANGE } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import { readCollection } from "@tailrace/runtime"
import { EmbeddedStore, Store, type StoredState } from "@tailrace/store"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { printJsonLines } from "../output.js"

/** Room on disk for a reduction that may not fit in memory. */
const scratchState: Effect.Effect<StoredState, Failure, Scope.Scope> = Effect.gen(function* () {
  const store = Context.get(yield* Layer.build(EmbeddedStore.temporary), Store)
  return (yield* store.open({ task: "read", range: FULL_RANGE })).state
})

interface ReadInput {
  readonly collection: string
  readonly reduce: boolean
  readonly follow: boolean
  readonly dataDir: string
}

export default ({ collection, reduce, follow, dataDir }: ReadInput): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const store = yield* EmbeddedStore.reader(dataDir)
      const reduceIn = reduce ? yield* scratchState : undefined
      yield* readCollection(store, collection, { follow, reduceIn }, printJsonLines)
    }),
  )
