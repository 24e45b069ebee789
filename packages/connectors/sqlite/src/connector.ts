import { kindOf, type Projection } from "@tailrace/documents"
import {
  Blocked,
  type Constraint,
  loadConfig,
  type MaterializationConnector,
  type ProposedBinding,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { apply, remove } from "./apply.js"
import { CHECKPOINTS_TABLE } from "./checkpoints.js"
import { fitOf, type Survey, surveyTable } from "./column-fit.js"
import { columnName, wantedType } from "./columns.js"
import { FieldConfig, SqliteConfig, SqliteResource } from "./config.js"
import { folded, openDatabase } from "./database.js"
import { inspect } from "./inspect.js"
import { open } from "./transactor.js"

function constrain(binding: ProposedBinding<SqliteResource>, projection: Projection, survey: Survey): Constraint {
  const { loads, collection, fieldConfig } = binding
  const { field, pointer, shape } = projection
  const isKey = collection.key.includes(pointer)
  const type = wantedType(shape, fieldConfig.get(field) ?? {}, isKey)
  if (kindOf(shape) !== "null" && fitOf(survey, { name: field, type, isKey, field: projection }) === "incompatible") {
    const [from, to] = [survey.typeOf(field), type].map((name) => name || "a number")
    return { type: "unsatisfiable", reason: `its column is ${from}, and cannot become ${to} without loss` }
  }
  if (pointer === "" && loads)
    return { type: "locationRequired", reason: "changes are reduced into the stored document" }
  if (kindOf(shape) === "null") return { type: "forbidden", reason: "it can only be null" }
  if (columnName(field) === undefined)
    return { type: "unsatisfiable", reason: "no column can have its name, so it needs a projection with another" }
  return { type: "recommended", reason: "it fits a column" }
}

/** Keeps the tables of a SQLite file equal to collections, exactly once. */
export const sqliteMaterialization: MaterializationConnector<SqliteConfig, SqliteResource> = {
  name: "materialize-sqlite",
  config: SqliteConfig,
  resource: SqliteResource,
  flow: {
    config: { taskDefaults: (task) => ({ path: `${task}.db` }), paths: ["path"] },
    resource: { translate: (options, collection = "") => ({ table: collection.replace(/^.*\//, ""), ...options }) },
  },
  validate: ({ config, bindings }) =>
    Effect.forEach(bindings, (binding) =>
      Effect.gen(function* () {
        const { table } = binding.resource
        // Folded, so that two spellings of one table are seen to be one resource.
        const name = folded(table)
        if (name === CHECKPOINTS_TABLE || name.startsWith("sqlite_")) {
          return yield* new Blocked({ place: table, message: "this name is reserved", remedy: "Pick another." })
        }
        for (const [field, options] of binding.fieldConfig) {
          yield* loadConfig(FieldConfig, options, `${table}, field ${field}`)
        }
        // The constraints are asked for after the file has been closed.
        const survey = yield* Effect.scoped(
          Effect.flatMap(openDatabase(config.path, true), (database) =>
            database.attempt(() => surveyTable(database, table)),
          ),
        )
        return {
          path: [name],
          canRebuild: survey.isOurs,
          storedName: columnName,
          constrain: (projection: Projection) => constrain(binding, projection, survey),
        }
      }),
    ),
  apply,
  delete: remove,
  open,
  inspect,
}
