import type { Change } from "@tailrace/documents"
import { Blocked, Capture, type CaptureTask, type Collection, type OnError } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FaultPoint } from "../fault-points.js"
import type { Fate } from "./life.js"

/** A source that, like a replication slot, forgets its transactions once they are acknowledged. */
export class ScriptedSource {
  readonly transactions: Array<ReadonlyArray<Change>> = []
  private acknowledged = 0

  constructor(
    readonly name: string,
    readonly collections: ReadonlyArray<Collection>,
    readonly onError: OnError | undefined,
  ) {}

  task(fate: Fate, point: FaultPoint): CaptureTask {
    const source = this
    return Capture.make<unknown, unknown, number>(
      this.name,
      {
        name: "scripted",
        config: Schema.Unknown,
        resource: Schema.Unknown,
        run: ({ checkpoint = 0, emit }) =>
          Effect.gen(function* () {
            if (checkpoint < source.acknowledged) {
              const message = `transaction ${checkpoint + 1} was acknowledged to the source, and then lost`
              return yield* new Blocked({ message, remedy: "Nothing may be acknowledged before it is durable." })
            }
            for (let next = checkpoint + 1; next <= source.transactions.length; next++) {
              const changes = [...(source.transactions[next - 1] ?? [])]
              yield* point("source read")
              for (let part = fate.jitter(changes.length); part > 0; part = fate.jitter(changes.length)) {
                yield* emit({ changes: changes.splice(0, part) })
                yield* point("source read")
              }
              const onDurable = (): void => {
                source.acknowledged = Math.max(source.acknowledged, next)
              }
              yield* emit({ changes, checkpoint: next, onDurable })
            }
          }),
      },
      { config: { onError: this.onError }, bindings: this.collections.map((target) => ({ target, resource: {} })) },
    )
  }
}
