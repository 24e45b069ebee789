import type { Change } from "@tailrace/documents"
import { Capture, type CaptureContext, type CaptureTask, type Collection, type Failure } from "@tailrace/pipeline"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

/** A capture that a test writes through. */
export interface Feed {
  readonly task: CaptureTask
  /** Writes one source transaction, and waits until it is durable. */
  write(changes: ReadonlyArray<Change>): Effect.Effect<void, Failure>
}

export const makeFeed = (collections: ReadonlyArray<Collection>): Effect.Effect<Feed> =>
  Effect.map(Deferred.make<CaptureContext<unknown, unknown, null>>(), (started) => ({
    task: Capture.make<unknown, unknown, null>(
      "tailrace/test",
      {
        name: "feed",
        config: Schema.Unknown,
        resource: Schema.Unknown,
        run: (context) =>
          Effect.all([Deferred.succeed(started, context), context.caughtUp, Effect.never], { discard: true }),
      },
      { config: {}, bindings: collections.map((target) => ({ target, resource: {} })) },
    ),
    write: (changes) =>
      Effect.flatMap(Deferred.await(started), ({ emit, caughtUp }) =>
        Effect.zipRight(emit({ changes, checkpoint: null }), caughtUp),
      ),
  }))
