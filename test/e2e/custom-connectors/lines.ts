import { readFile } from "node:fs/promises"
import { Effect, Schema } from "effect"
import { type CaptureConnector, type Change, type JsonObject, parseJson, Transient } from "tailrace/connector"

type Position = { backfill: number; lines: number }

/** Captures a file of JSON lines that only grows, into one collection. */
export const lines: CaptureConnector<{ readonly path: string }, unknown, Position> = {
  name: "source-lines",
  config: Schema.Struct({ path: Schema.String }),
  resource: Schema.Unknown,
  run: ({ config: { path }, bindings, checkpoint, emit, caughtUp }) =>
    Effect.gen(function* () {
      if (bindings[0] === undefined) return
      const { target, backfill } = bindings[0]
      const change = (op: Change["op"], document: JsonObject): Change => ({ collection: target.name, op, document })
      let position = checkpoint ?? { backfill, lines: 0 }
      if (position.backfill !== backfill) {
        position = { backfill, lines: 0 }
        yield* emit({ changes: [change("truncate", {})], checkpoint: position })
      }
      for (;;) {
        const text = yield* Effect.tryPromise({
          try: () => readFile(path, "utf8"),
          catch: (cause) => new Transient({ place: path, message: "it cannot be read", cause }),
        })
        const fresh = text.split("\n").slice(position.lines, -1)
        position = { backfill, lines: position.lines + fresh.length }
        const changes = fresh.map((line) => change("put", parseJson(line) as JsonObject))
        if (changes.length > 0) yield* emit({ changes, checkpoint: position })
        yield* caughtUp
        yield* Effect.sleep("1 second")
      }
    }),
}
