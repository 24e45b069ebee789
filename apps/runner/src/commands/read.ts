import { FULL_RANGE } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import { readCollection } from "@tailrace/runtime"
import { EmbeddedStore, type StoredState } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { printJsonLines } from "../output.js"
import { built, readStore, type StoreChoice } from "../stores.js"

/** Room on disk for a reduction that may not fit in memory. */
const scratchState: Effect.Effect<StoredState, Failure, Scope.Scope> = Effect.gen(function* () {
  const store = yield* built(EmbeddedStore.temporary)
  return (yield* store.open({ task: "read", range: FULL_RANGE })).state
})

interface ReadInput extends StoreChoice {
  readonly collection: string
  readonly reduce: boolean
  readonly follow: boolean
}

export default ({ collection, reduce, follow, ...choice }: ReadInput): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const store = yield* readStore(choice)
      const reduceIn = reduce ? yield* scratchState : undefined
      yield* readCollection(store, collection, { follow, reduceIn }, printJsonLines)
    }),
  )
