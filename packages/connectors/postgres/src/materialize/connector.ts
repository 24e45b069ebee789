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
import { FieldConfig, FLOW_SPELLING, MaterializeConfig, MaterializeResource } from "./config.js"
import { open } from "./transactor.js"

/** Postgres cuts longer names without a word. */
const MAX_NAME_BYTES = 63

const isTooLong = (name: string): boolean => Buffer.byteLength(name) > MAX_NAME_BYTES

function constrain({ loads }: ProposedBinding, { field, pointer, shape }: Projection): Constraint {
  if (pointer === "" && loads)
    return { type: "locationRequired", reason: "changes are reduced into the stored document" }
  if (kindOf(shape) === "null") return { type: "forbidden", reason: "it can only be null" }
  if (isTooLong(field)) return { type: "unsatisfiable", reason: `its name is longer than ${MAX_NAME_BYTES} bytes` }
  return { type: "recommended", reason: "it fits a column" }
}

/** Keeps tables equal to collections, exactly once. */
export const postgresMaterialization: MaterializationConnector<MaterializeConfig, MaterializeResource> = {
  name: "materialize-postgres",
  config: MaterializeConfig,
  resource: MaterializeResource,
  flow: FLOW_SPELLING,
  validate: ({ config, bindings }) =>
    Effect.forEach(bindings, (binding) =>
      Effect.gen(function* () {
        const path = [binding.resource.schema ?? config.schema, binding.resource.table]
        const place = path.join(".")
        if (path.some(isTooLong)) {
          return yield* new Blocked({
            place,
            message: `its name is longer than ${MAX_NAME_BYTES} bytes`,
            remedy: "Shorten it.",
          })
        }
        for (const [field, options] of binding.fieldConfig)
          yield* loadConfig(FieldConfig, options, `${place}, field ${field}`)
        return { path, constrain: (projection: Projection) => constrain(binding, projection) }
      }),
    ),
  apply,
  delete: remove,
  open,
}
