import type { Failure } from "@tailrace/pipeline"
import type { Operator } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { operatorOf } from "../admin/client.js"
import { print } from "../output.js"
import type { StoreChoice } from "../stores.js"

interface OperateInput extends StoreChoice {
  readonly action: "pause" | "resume" | "backfill"
  readonly name: Option.Option<string>
  readonly collection?: Option.Option<string>
}

const DONE = { pause: "paused", resume: "resumed", backfill: "backfilling" }

export default ({ action, name, collection = Option.none(), ...choice }: OperateInput): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const operator = yield* operatorOf(choice)
      const act: Operator["backfill"] = operator[action]
      const tasks = yield* act(Option.getOrUndefined(name), Option.getOrUndefined(collection))
      const when = operator.isRunning ? "" : " from the next run on"
      yield* print(
        tasks.map((task) => `${task}: ${DONE[action]}${when}\n`).join("") || `there is nothing to ${action}\n`,
      )
    }),
  )
