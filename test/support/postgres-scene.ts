import { parseJson } from "@tailrace/documents"
import { Effect, Logger } from "effect"
import { Collection, Pipeline, Runner } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { cli } from "./cli.js"
import { database, directory } from "./fixtures.js"

/** A collection that admits any row with these integer keys. */
export const keyedBy = (name, ...key) =>
  Collection.make(name, {
    schema: { type: "object", properties: Object.fromEntries(key.map((part) => [part, { type: "integer" }])) },
    key,
  })

/** Runs the parts until they are idle, and gives what they logged. It rejects with the run's own error. */
export async function runLogged(dataDir, ...parts) {
  const lines = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => void lines.push(String(message))),
  )
  const run = Runner.run(Pipeline.make(...parts), { dataDir, untilIdle: true })
  const outcome = await Effect.runPromise(Effect.either(Effect.provide(run, logger)))
  if (outcome._tag === "Left") throw outcome.left
  return lines.join("\n")
}

export async function documentsOf(dataDir, collection, ...flags) {
  const { stdout } = await cli("read", collection, "--data-dir", dataDir, ...flags)
  return stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => parseJson(line))
}

/** A source made by `setup`, and runs of a capture from it. */
export async function captureScene(setup) {
  const source = await database(setup)
  const dataDir = directory()
  return {
    source,
    dataDir,
    capture: (options, ...more) => runLogged(dataDir, Postgres.capture("db", { url: source.url, ...options }), ...more),
    rows: (name) => documentsOf(dataDir, name, "--reduce"),
  }
}
