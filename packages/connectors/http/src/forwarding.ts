import type { Change, Json } from "@tailrace/documents"
import { type Failure, messageOf, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { Intake } from "./committer.js"
import { Refusal } from "./refusal.js"

// The runner that gets a request checks it, so that its credentials go no further. The owner drops repeats, and commits.

type Forwarded = ReadonlyArray<readonly [id: string | null, changes: ReadonlyArray<Change>]>

export const forwarder = (forward: (message: Json) => Effect.Effect<Json, Failure>): Effect.Effect<Intake> =>
  Effect.map(Effect.runtime(), (runtime) => ({
    async submit(deliveries) {
      const message: Forwarded = deliveries.map(({ id, changes }) => [id ?? null, changes])
      const outcome = await Runtime.runPromise(runtime, Effect.either(forward(message as unknown as Json)))
      if (outcome._tag === "Right") return outcome.right as number
      throw new Refusal(503, "the runner that has the capture did not store it", { detail: outcome.left.message })
    },
  }))

export const takeForwarded =
  (intake: Intake) =>
  (message: Json): Effect.Effect<Json, Failure> =>
    Effect.tryPromise({
      try: () =>
        intake.submit((message as unknown as Forwarded).map(([id, changes]) => ({ id: id ?? undefined, changes }))),
      catch: (cause) => new Transient({ message: messageOf(cause) }),
    })
