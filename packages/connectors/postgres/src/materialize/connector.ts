import { type JsonObject, kindOf, type Projection } from "@tailrace/documents"
import {
  type Constraint,
  type Failure,
  loadConfig,
  type MaterializationConnector,
  type MaterializationRequest,
  type ProposedBinding,
  type ValidatedBinding,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { connectWatched } from "../stalls.js"
import { requireVersion } from "../versions.js"
import { apply, remove } from "./apply.js"
import { isOurs } from "./column-fit.js"
import { type ColumnType, columnTypeOf } from "./columns.js"
import { FieldConfig, FLOW_SPELLING, MaterializeConfig, MaterializeResource, tableOf } from "./config.js"
import { inspect } from "./inspect.js"
import { columnName, SYSTEM_COLUMNS, storedName } from "./names.js"
import { Survey } from "./survey.js"
import { open } from "./transactor.js"

type Proposed = ProposedBinding<MaterializeResource>

function wishFor({ collection, fieldConfig }: Proposed, { field, pointer, shape }: Projection): ColumnType {
  const config: JsonObject = fieldConfig.get(field) ?? {}
  return columnTypeOf(shape, config, collection.key.includes(pointer))
}

function constrain(binding: Proposed, path: ReadonlyArray<string>, projection: Projection, survey: Survey): Constraint {
  const { field, pointer, shape } = projection
  const table = survey.table(tableOf({ path }))
  const column = table?.columns.find(({ name }) => name === storedName(field))
  if (kindOf(shape) === "null") return { type: "forbidden", reason: "it can only be null" }
  if (SYSTEM_COLUMNS.includes(field))
    return { type: "unsatisfiable", reason: "a system column has its name, so it needs a projection with another" }
  if (columnName(field) === undefined)
    return { type: "unsatisfiable", reason: "no column can have its name, so it needs a projection with another" }
  const wish = wishFor(binding, projection)
  if (table && column && survey.fit(table, column, wish) === "incompatible")
    return {
      type: "unsatisfiable",
      reason: `its column is ${column.type}, and cannot become ${wish.type} without loss`,
    }
  if (pointer === "" && binding.loads)
    return { type: "locationRequired", reason: "changes are reduced into the stored document" }
  if (column && binding.collection.key.includes(pointer) && table?.uniqueIndexes[0]?.columns.includes(column.name))
    return { type: "fieldRequired", reason: "the table is keyed by it" }
  if (column?.generated) return { type: "optional", reason: "the table generates it" }
  return { type: "recommended", reason: "it fits a column" }
}

const validate = ({
  config,
  bindings,
}: MaterializationRequest<MaterializeConfig, Proposed>): Effect.Effect<Array<ValidatedBinding>, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const pathOf = ({ resource }: Proposed): Array<string> =>
      [resource.schema ?? config.schema, resource.table].map(storedName)
    for (const binding of bindings) {
      for (const [field, options] of binding.fieldConfig)
        yield* loadConfig(FieldConfig, options, `${pathOf(binding).join(".")}, field ${field}`)
    }
    const database = yield* connectWatched(config)
    yield* requireVersion(database, "writing to it")
    const survey = yield* Survey.take(
      database,
      bindings.map((binding) => tableOf({ path: pathOf(binding) })),
      bindings.flatMap((binding) => binding.collection.projections.map((one) => wishFor(binding, one).type)),
    )
    return bindings.map((binding) => {
      const path = pathOf(binding)
      // A table that someone else made may hold rows that no collection could bring back.
      const table = survey.table(tableOf({ path }))
      const canRebuild = table !== undefined && isOurs(table)
      return {
        path,
        canRebuild,
        storedName: columnName,
        constrain: (projection) => constrain(binding, path, projection, survey),
      }
    })
  })

/** Keeps tables equal to collections, exactly once. */
export const postgresMaterialization: MaterializationConnector<MaterializeConfig, MaterializeResource> = {
  name: "materialize-postgres",
  config: MaterializeConfig,
  resource: MaterializeResource,
  flow: FLOW_SPELLING,
  validate,
  apply,
  delete: remove,
  open,
  inspect,
}
