import { type Failure, failWith } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { fileFailure } from "./bytes/input.js"

/** Runs a step of reading, which throws its failures. What the system throws is given `place`. */
export const attempt = <A>(place: string, step: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, Failure> =>
  Effect.catchAll(Effect.tryPromise({ try: step, catch: (error) => error }), (error) =>
    failWith(error instanceof Error && "syscall" in error ? fileFailure(place, error) : error),
  )

/** Takes batches one at a time, so that a slow consumer holds the reading back. */
export const eachBatch = <A, E>(
  place: string,
  batches: AsyncIterable<A>,
  consume: (batch: A) => Effect.Effect<void, E>,
): Effect.Effect<void, Failure | E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => batches[Symbol.asyncIterator]()),
    (iterator) =>
      Effect.gen(function* () {
        for (;;) {
          const next = yield* attempt(place, () => iterator.next())
          if (next.done) return
          yield* consume(next.value)
        }
      }),
    (iterator) => Effect.ignore(Effect.tryPromise(async () => iterator.return?.())),
  )
