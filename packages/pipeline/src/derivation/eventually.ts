import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { Eventually } from "./task.js"

/** Changes a result once it is there, keeping a plain one plain. */
export function whenReady<A, B>(result: Eventually<A>, change: (value: A) => B): Eventually<B> {
  if (Effect.isEffect(result)) return Effect.map(result as Effect.Effect<A, unknown>, change)
  return isPromiseLike(result) ? (result as PromiseLike<A>).then(change) : change(result as A)
}

/** The Effect of a result that is still to come, with defects as errors; `undefined` for a plain result. */
export function pending<A>(result: Eventually<A>): Effect.Effect<A, unknown> | undefined {
  if (Array.isArray(result)) return undefined
  if (Effect.isEffect(result)) return Effect.catchAllDefect(result as Effect.Effect<A, unknown>, Effect.fail)
  if (!isPromiseLike(result)) return undefined
  return Effect.tryPromise({ try: () => result as PromiseLike<A>, catch: (error) => error })
}
