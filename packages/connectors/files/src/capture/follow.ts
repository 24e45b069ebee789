import { Blocked, type CaptureContext, type Failure, guard, millisOf } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { ParserOptions } from "../options.js"
import type { FileResource } from "./config.js"
import { Follower } from "./follower.js"
import type { Origin } from "./origin.js"
import { CHECKPOINT, type Checkpoint } from "./position.js"

/** Polls each binding's source, for ever. */
export const follow = <Resource extends FileResource>(
  context: CaptureContext<{ readonly interval: string }, Resource, Checkpoint>,
  sourceOf: (resource: Resource) => { readonly origin: Origin; readonly parser: ParserOptions | undefined },
): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    const { config, bindings, checkpoint } = context
    if ((checkpoint?.format ?? 0) > CHECKPOINT.format) {
      return yield* new Blocked({ message: "its state was written by a newer release", remedy: "Upgrade Tailrace." })
    }
    const followers = yield* guard(() =>
      bindings.map((binding) => {
        const { origin, parser = {} } = sourceOf(binding.resource)
        return new Follower(context, binding, origin, parser)
      }),
    )
    for (;;) {
      for (const follower of followers) yield* follower.poll
      // A run that ends here has no later poll in which the export could succeed.
      const behind = context.untilIdle ? followers.find(({ failedExport }) => failedExport) : undefined
      if (behind?.failedExport !== undefined) return yield* Effect.zipRight(behind.flush, behind.failedExport)
      yield* context.caughtUp
      yield* Effect.sleep(millisOf(config.interval))
    }
  })
