import { FULL_RANGE, type Json } from "@tailrace/documents"
import type { Failure, State, StateSpace } from "@tailrace/pipeline"
import { EmbeddedStore, Store } from "@tailrace/store"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { StateCache } from "./state-cache.js"

const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024

/** State in a temporary file, which spills by itself and is gone when the scope closes. */
export const scratchState: Effect.Effect<State, Failure, Scope.Scope> = Effect.gen(function* () {
  const store = Context.get(yield* Layer.build(EmbeddedStore.temporary), Store)
  const cache = new StateCache((yield* store.open({ task: "scratch", range: FULL_RANGE })).state)
  const spill = (): void => {
    if (cache.dirtyBytes > MAX_UNWRITTEN_BYTES) cache.flush()
  }
  return {
    space<Value extends Json>(name: string): StateSpace<Value> {
      const space = cache.space<Value>(name)
      return {
        ...space,
        set(key, value) {
          space.set(key, value)
          spill()
        },
        delete(key) {
          space.delete(key)
          spill()
        },
      }
    },
  }
})
