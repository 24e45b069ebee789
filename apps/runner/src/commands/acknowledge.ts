import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { operatorOf } from "../admin/client.js"
import { print } from "../output.js"
import { plural } from "../plural.js"
import type { StoreChoice } from "../stores.js"
import { UsageError } from "../usage-error.js"

interface AcknowledgeInput extends StoreChoice {
  readonly ids: ReadonlyArray<string>
  readonly all: boolean
}

const SEE_STATUS = "tailrace status shows each warning with its id."

export default ({ ids, all, ...choice }: AcknowledgeInput): Effect.Effect<void, Failure | UsageError> =>
  Effect.scoped(
    Effect.gen(function* () {
      if (all === ids.length > 0)
        return yield* new UsageError({ message: "give either the warnings' ids or --all", remedy: SEE_STATUS })
      const count = yield* (yield* operatorOf(choice)).acknowledge(ids)
      yield* print(`acknowledged ${plural(count, "warning")}\n`)
      if (count < new Set(ids).size)
        return yield* new UsageError({ message: "some of these ids name no standing warning", remedy: SEE_STATUS })
    }),
  )
