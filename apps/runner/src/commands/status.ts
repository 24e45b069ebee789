import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { observerOf } from "../admin/client.js"
import { print } from "../output.js"
import { formatStatus } from "../status-text.js"
import type { StoreChoice } from "../stores.js"

export default ({ json, ...choice }: StoreChoice & { readonly json: boolean }): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const report = yield* (yield* observerOf(choice)).status
      yield* print(json ? `${JSON.stringify(report)}\n` : formatStatus(report))
    }),
  )
