import { existsSync } from "node:fs"
import { register } from "node:module"
import { relative, resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { type InvalidPipeline, isPipeline, messageOf, type Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { UsageError } from "./usage-error.js"

let hooks: Promise<void> | undefined

async function importUserModule(path: string): Promise<{ default?: unknown }> {
  hooks ??= import("tsx/esm/api").then((tsx) => {
    tsx.register({ tsconfig: false })
    register("./module-hooks.js", import.meta.url)
  })
  await hooks
  return import(pathToFileURL(resolve(path)).href)
}

/** Reads a pipeline from a Flow catalog, or from the module that has it as its default export. */
export const loadPipeline = (path: string): Effect.Effect<Pipeline, UsageError | InvalidPipeline> =>
  /\.(?:ya?ml|json)$/i.test(path)
    ? Effect.flatMap(
        Effect.promise(() => import("./flow.js")),
        ({ Flow }) => Flow.read(path),
      )
    : loadModule(path)

const loadModule = (path: string): Effect.Effect<Pipeline, UsageError> =>
  Effect.gen(function* () {
    if (!existsSync(path)) {
      return yield* new UsageError({
        place: path,
        message: "there is no such file",
        remedy: "Give the pipeline file's path.",
      })
    }
    const loaded = yield* Effect.tryPromise({
      try: () => importUserModule(path),
      catch: (cause) =>
        new UsageError({
          place: placeIn(cause) ?? path,
          message: messageOf(cause),
          remedy: "Mend the file, and run again.",
          cause,
        }),
    })
    if (isPipeline(loaded.default)) return loaded.default
    const remedy = "End it with: export default Pipeline.make(...)"
    return yield* new UsageError({ place: path, message: "its default export is not a pipeline", remedy })
  })

/** The first line of the user's own TypeScript in an error's stack. */
function placeIn(error: unknown): string | undefined {
  const frames = (error instanceof Error ? (error.stack ?? "") : "").matchAll(
    /^\s+at .*?((?:file:\/\/)?\/[^()\n]+\.[mc]?ts):(\d+)/gm,
  )
  const [, file, line] = [...frames].find(([frame]) => !frame.includes("/node_modules/")) ?? []
  return file && `${relative(".", file.startsWith("file:") ? fileURLToPath(file) : file)}:${line}`
}
