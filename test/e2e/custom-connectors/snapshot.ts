import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { Effect, Schema } from "effect"
import {
  Fenced,
  guard,
  type JsonObject,
  type MaterializationConnector,
  packKey,
  parseJson,
  type ReadCheckpoint,
  stringifyJson,
} from "tailrace/connector"

type Contents = { fence: number; checkpoint?: ReadCheckpoint; rows: Record<string, JsonObject> }

const read = (path: string): Contents =>
  existsSync(path) ? (parseJson(readFileSync(path, "utf8")) as Contents) : { fence: 0, rows: {} }

/** The rename is the commit: rows and checkpoint change together, or not at all. */
function write(path: string, contents: Contents): void {
  writeFileSync(`${path}.new`, stringifyJson(contents), { flush: true })
  renameSync(`${path}.new`, path)
}

/** Keeps one small collection in a JSON file. */
export const snapshot: MaterializationConnector<{ readonly path: string }> = {
  name: "materialize-snapshot",
  config: Schema.Struct({ path: Schema.String }),
  resource: Schema.Unknown,
  validate: ({ bindings }) =>
    Effect.succeed(
      bindings.map(() => ({ path: ["rows"], constrain: () => ({ type: "recommended", reason: "JSON" }) })),
    ),
  apply: () => Effect.succeed([]),
  delete: ({ config: { path }, dryRun }) =>
    Effect.as(
      guard(() => dryRun || rmSync(path, { force: true })),
      [`remove ${path}`],
    ),
  open: ({ config: { path } }) =>
    guard(() => {
      const held = read(path)
      held.fence++
      write(path, held)
      return {
        restored: { checkpoint: held.checkpoint },
        load: (_, keys) => guard(() => keys.map((key) => held.rows[packKey(key)]).filter((row) => !!row)),
        store: (writes) =>
          guard(() => {
            for (const { truncate, rows } of writes) {
              if (truncate) held.rows = {}
              for (const { key, document, deleted } of rows) {
                if (deleted) delete held.rows[packKey(key)]
                else held.rows[packKey(key)] = document
              }
            }
          }),
        commit: (checkpoint) =>
          guard(() => {
            if (read(path).fence !== held.fence) throw new Fenced({ place: path, message: "another runner has it" })
            write(path, { ...held, checkpoint })
          }),
      }
    }),
}
