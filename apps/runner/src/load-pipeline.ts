import { existsSync, readFileSync } from "node:fs"
import { register } from "node:module"
import { join, relative, resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { InvalidPipeline, isPipeline, messageOf, type Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { isTagged } from "effect/Predicate"
import { PACKAGE_ROOT } from "./package-root.js"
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
export const loadPipeline = (
  path: string,
  { needsConnectors = true } = {},
): Effect.Effect<Pipeline, UsageError | InvalidPipeline> =>
  /\.(?:ya?ml|json)$/i.test(path)
    ? Effect.flatMap(
        Effect.promise(() => Promise.all([import("@tailrace/flow"), import("./connectors.js")])),
        ([{ readCatalog }, { CONNECTORS }]) => readCatalog(path, CONNECTORS, needsConnectors),
      )
    : loadModule(path)

const loadModule = (path: string): Effect.Effect<Pipeline, UsageError | InvalidPipeline> =>
  Effect.gen(function* () {
    if (!existsSync(path)) {
      return yield* new UsageError({
        place: path,
        message: "there is no such file",
        remedy: "Give the pipeline file's path.",
      })
    }
    if (!/\.[mc]?[jt]sx?$/.test(path)) {
      const remedy = "Name a module (.ts, .js) or a Flow catalog (.yaml, .json)."
      return yield* new UsageError({ place: path, message: "this is not a pipeline file", remedy })
    }
    const loaded = yield* Effect.tryPromise({
      try: () => importUserModule(path).catch((error: unknown) => failWithLine(error, path)),
      catch: (cause) => explained(cause, path),
    })
    if (isPipeline(loaded.default)) return loaded.default
    const remedy = "End it with: export default Pipeline.make(...)"
    return yield* new UsageError({ place: path, message: "its default export is not a pipeline", remedy })
  })

/** Node gives no line for a syntax error in JavaScript, but the compiler does. */
async function failWithLine(error: unknown, path: string): Promise<never> {
  if (error instanceof SyntaxError && /\.m?js$/.test(path)) {
    const { transform } = await import("esbuild")
    await transform(readFileSync(path, "utf8"), { sourcefile: path })
  }
  throw error
}

function explained(cause: unknown, path: string): UsageError | InvalidPipeline {
  if (isTagged(cause, "InvalidPipeline")) {
    const problems = (cause as InvalidPipeline).problems.map((problem) => ({
      ...problem,
      place: problem.place ?? [placeIn(cause) ?? path, problem.path.join(".")].filter(Boolean).join(": "),
    }))
    return new InvalidPipeline({ problems })
  }
  const remedy =
    cause instanceof TypeError
      ? "Look there for an option that is missing or misspelled. A pipeline runs without a type check; an editor or tsc shows more."
      : "Mend the file, and run again."
  return new UsageError({ ...faultIn(cause, path), remedy, cause })
}

function faultIn(error: unknown, path: string): { readonly place: string; readonly message: string } {
  const [, file, line, message] = /^(.+):(\d+):\d+: ERROR: (.*)$/m.exec(messageOf(error)) ?? []
  if (file !== undefined && message !== undefined) return { place: `${relative(".", file)}:${line}`, message }
  return { place: placeIn(error) ?? path, message: messageOf(error) }
}

/** The first line of the user's own code in an error's stack. */
function placeIn(error: unknown): string | undefined {
  const frames = (error instanceof Error ? (error.stack ?? "") : "").matchAll(
    /^\s+at .*?((?:file:\/\/)?\/[^()\n]+\.[mc]?[jt]s):(\d+)/gm,
  )
  return [...frames]
    .map(([, file = "", line]) => `${file.startsWith("file:") ? fileURLToPath(file) : file}:${line}`)
    .filter((place) => !place.includes("/node_modules/") && !place.startsWith(join(PACKAGE_ROOT, "dist")))
    .map((place) => relative(".", place))[0]
}
