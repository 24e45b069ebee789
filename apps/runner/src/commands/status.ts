import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { observerOf } from "../admin/client.js"
import { print } from "../output.js"
import { formatStatus } from "../status-text.js"

export default ({
  dataDir,
  json,
}: {
  readonly dataDir: string
  readonly json: boolean
}): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const report = yield* (yield* observerOf(dataDir)).status
      yield* print(json ? `${JSON.stringify(report)}\n` : formatStatus(report))
    }),
  )
