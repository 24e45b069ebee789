import { copyFileSync, existsSync, mkdirSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { messageOf } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { print } from "../output.js"
import { PACKAGE_ROOT } from "../package-root.js"
import { UsageError } from "../usage-error.js"

const STARTERS = {
  ts: { example: "starter", file: "pipeline.ts" },
  yaml: { example: "starter-catalog", file: "flow.yaml" },
}

interface InitInput {
  readonly directory: string
  readonly format: keyof typeof STARTERS
}

export default ({ directory, format }: InitInput): Effect.Effect<void, UsageError> =>
  Effect.gen(function* () {
    const { example, file } = STARTERS[format]
    const template = join(PACKAGE_ROOT, "examples", example)
    const names = readdirSync(template).filter((name) => /\.(?:ts|yaml|jsonl)$/.test(name))
    const taken = names.map((name) => join(directory, name)).find((path) => existsSync(path))
    if (taken !== undefined) {
      return yield* new UsageError({
        place: taken,
        message: "this file exists already",
        remedy: "Name another directory.",
      })
    }
    yield* Effect.try({
      try: () => {
        mkdirSync(directory, { recursive: true })
        for (const name of names) copyFileSync(join(template, name), join(directory, name))
      },
      catch: (error) =>
        new UsageError({ place: directory, message: messageOf(error), remedy: "Name a directory that you may write." }),
    })
    // Whoever came through npx has no such command on the PATH.
    const command = process.env.npm_command === "exec" ? "npx tailrace" : "tailrace"
    const steps = [
      ...(directory === "." ? [] : [`cd ${directory}`]),
      `${command} test ${file}`,
      `${command} run ${file} --until-idle`,
      `${command} read shop/spend --reduce`,
    ]
    yield* print(`Wrote ${names.join(" and ")}. Next:\n${steps.map((step) => `  ${step}\n`).join("")}`)
  })
