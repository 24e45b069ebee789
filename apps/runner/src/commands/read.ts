import type { Failure } from "@tailrace/pipeline"
import { readCollection } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import { printJsonLines } from "../output.js"
import { readStore, type StoreChoice } from "../stores.js"

interface ReadInput extends StoreChoice {
  readonly collection: string
  readonly reduce: boolean
  readonly follow: boolean
}

export default ({ collection, reduce, follow, ...choice }: ReadInput): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.flatMap(readStore(choice), (store) => readCollection(store, collection, { follow, reduce }, printJsonLines)),
  )
