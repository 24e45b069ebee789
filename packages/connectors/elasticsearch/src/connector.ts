import { kindOf, type Projection } from "@tailrace/documents"
import {
  Blocked,
  type Constraint,
  type Failure,
  loadConfig,
  type MaterializationConnector,
  type ProposedBinding,
  type ValidatedBinding,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { apply, remove } from "./apply.js"
import { FieldConfig, FLOW_SPELLING, SearchConfig, SearchResource } from "./config.js"
import { inspect } from "./inspect.js"
import { indexName, LONGEST_INDEX_NAME, storedName } from "./names.js"
import { open } from "./transactor.js"

type Proposed = ProposedBinding<SearchResource>

function constrain({ loads, resource }: Proposed, { field, pointer, shape }: Projection): Constraint {
  if (kindOf(shape) === "null") return { type: "forbidden", reason: "it can only be null" }
  if (field.trim() === "") return { type: "unsatisfiable", reason: "its name is blank, so it needs a projection" }
  if (Object.hasOwn(resource.mappings ?? {}, field)) return { type: "fieldRequired", reason: "it has a mapping" }
  if (field === resource.routing) return { type: "fieldRequired", reason: "it is the routing" }
  if (pointer === "" && loads)
    return { type: "locationRequired", reason: "changes are reduced into the stored document" }
  return { type: "recommended", reason: "it can be mapped" }
}

const validateBinding = (config: SearchConfig, binding: Proposed): Effect.Effect<ValidatedBinding, Failure> =>
  Effect.gen(function* () {
    const { index, dataStream, routing: _, ...layout } = binding.resource
    const name = indexName(index)
    const fault = (message: string, remedy: string): Blocked => new Blocked({ place: index, message, remedy })
    if (name === "" || name === config.checkpointIndex || Buffer.byteLength(name) > LONGEST_INDEX_NAME)
      return yield* fault("an index cannot have this name", `Pick another, of at most ${LONGEST_INDEX_NAME} bytes.`)
    if (dataStream && !binding.deltaUpdates)
      return yield* fault("a data stream can only be appended to", "Set deltaUpdates on the binding.")
    if (dataStream && Object.keys(layout).length > 0)
      return yield* fault("a data stream follows its template", `Move ${Object.keys(layout).join(" and ")} there.`)
    for (const [field, options] of binding.fieldConfig)
      yield* loadConfig(FieldConfig, options, `${name}, field ${field}`)
    return { path: [name], storedName, constrain: (projection) => constrain(binding, projection) }
  })

/** Keeps indices of Elasticsearch or OpenSearch equal to collections, exactly once. */
export const elasticsearchMaterialization: MaterializationConnector<SearchConfig, SearchResource> = {
  name: "materialize-elasticsearch",
  config: SearchConfig,
  resource: SearchResource,
  flow: FLOW_SPELLING,
  validate: ({ config, bindings }) => Effect.forEach(bindings, (binding) => validateBinding(config, binding)),
  apply,
  delete: remove,
  open,
  inspect,
}
