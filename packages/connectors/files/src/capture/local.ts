import { readFileSync } from "node:fs"
import { type Document, parseJson } from "@tailrace/documents"
import { Blocked, type CaptureConnector, messageOf } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { globSync } from "tinyglobby"

export const FileConfig = Schema.Struct({
  path: Schema.NonEmptyString.annotations({ description: "A file, or a glob such as exports/*.csv." }),
})

/** Reads each line of local JSON-lines files once. */
export const fileCapture: CaptureConnector<typeof FileConfig.Type, object, null> = {
  name: "source-file",
  config: FileConfig,
  resource: Schema.Struct({}),
  flow: { config: { paths: ["path"] } },
  run: ({ config, bindings, state, emit, caughtUp }) =>
    Effect.gen(function* () {
      const counts = state.space<number>("lines")
      for (const file of globSync(config.path, { absolute: true }).sort()) {
        const documents = yield* Effect.try({
          try: () =>
            readFileSync(file, "utf8")
              .split("\n")
              .filter((line) => line.trim() !== "")
              .map((line) => parseJson(line) as Document),
          catch: (error) => new Blocked({ place: file, message: messageOf(error), remedy: "Correct the file." }),
        })
        const added = documents.slice(counts.get(file) ?? 0)
        counts.set(file, documents.length)
        const changes = bindings.flatMap(({ target }) =>
          added.map((document) => ({ collection: target.name, op: "put" as const, document })),
        )
        yield* emit({ changes, checkpoint: null })
      }
      yield* caughtUp
    }),
}
