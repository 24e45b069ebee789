import { isArray, isObject, type JsonObject } from "@tailrace/documents"
import {
  type BindingOptions,
  type FieldOptions,
  Materialization,
  type MaterializationOptions,
  type MaterializationTask,
} from "@tailrace/pipeline"
import { isDisabled } from "./captures.js"
import { type Catalog, LIFECYCLE, LIFECYCLE_IGNORED } from "./catalog.js"
import { readEndpoint, readResource } from "./endpoint.js"
import { followedBindings } from "./followed-capture.js"
import { readDepth, readOnError, readSource } from "./read-options.js"
import type { Spec } from "./spec.js"
import { readTriggers } from "./triggers.js"

const HARD_DELETE = ["hardDelete", "hard_delete"] as const
const DELTA_UPDATES = ["delta_updates", "deltaUpdates"] as const

function onIncompatible(spec: Spec): BindingOptions["onIncompatibleSchemaChange"] {
  const given = spec.at("onIncompatibleSchemaChange").oneOf("backfill", "abort", "disableBinding", "disableTask")
  return given === "disableTask" ? "abort" : given
}

export async function readMaterialization(
  catalog: Catalog,
  name: string,
  spec: Spec,
): Promise<MaterializationTask | undefined> {
  const known = [
    "endpoint",
    "bindings",
    "source",
    "sourceCapture",
    "targetNaming",
    "onIncompatibleSchemaChange",
    "shards",
    "onError",
    "triggers",
  ]
  spec.only([...known, ...LIFECYCLE], { ...LIFECYCLE_IGNORED, syncSchedule: "changes are delivered as they come" })
  const endpoint = await readEndpoint(catalog, spec, catalog.connectors.materializations, HARD_DELETE)
  const deletes = endpoint?.written.either(...HARD_DELETE).flag() ? "hard" : "soft"
  const onIncompatibleSchemaChange = onIncompatible(spec) ?? "backfill"

  const bindings: Array<MaterializationOptions["bindings"][number]> = []
  const named = new Set<string>()
  for (const binding of spec.at("bindings").items()) {
    binding.only(["source", "resource", "fields", "priority", "disable", "backfill", "onIncompatibleSchemaChange"])
    if (binding.at("disable").flag()) {
      // It still keeps `source` from adding a binding for its collection, which need not exist.
      const source = binding.at("source")
      named.add((isObject(source.value) ? source.at("name") : source).reference() ?? "")
      continue
    }
    const { name: sourceName = "", ...read } = readSource(catalog, binding) ?? {}
    const source = catalog.collections.get(sourceName)
    const options = {
      fields: readFields(binding.at("fields")),
      deltaUpdates: binding
        .at("resource")
        .either(...DELTA_UPDATES)
        .flag(),
      onIncompatibleSchemaChange: onIncompatible(binding),
    }
    named.add(sourceName)
    if (endpoint === undefined || source === undefined) continue
    const place = { index: bindings.length, collection: sourceName, taken: DELTA_UPDATES }
    bindings.push({
      ...read,
      ...options,
      source,
      deletes,
      resource: readResource(catalog, endpoint.connector, binding, place),
    })
  }
  const followed = endpoint === undefined ? [] : followedBindings(catalog, spec, endpoint.connector)
  for (const binding of followed) if (!named.has(binding.source.name)) bindings.push({ ...binding, deletes })
  const onError = readOnError(spec)
  const triggers = readTriggers(catalog, spec.at("triggers"))
  if (isDisabled(spec) || endpoint === undefined) return undefined
  const task = Materialization.make(name, endpoint.connector, {
    config: endpoint.config,
    bindings,
    onIncompatibleSchemaChange,
  })
  return { ...task, onError: onError ?? task.onError, triggers, image: endpoint.image }
}

function readFields(spec: Spec): FieldOptions {
  spec.only(["recommended", "require", "include", "exclude", "groupBy"])
  const included = spec.either("require", "include")
  if (spec.at("require").isPresent && spec.at("include").isPresent)
    included.report("require and include are one option", "Give only one.")
  const configOf = (field: Spec): JsonObject => (field.entries().length > 0 && isObject(field.value) ? field.value : {})
  return {
    metadata: true,
    recommended: readDepth(spec.at("recommended")),
    include: isArray(included.value)
      ? included.texts()
      : Object.fromEntries(included.entries().map(([name, field]) => [name, configOf(field)])),
    exclude: spec.at("exclude").texts(),
    groupBy: spec.at("groupBy").texts(),
  }
}
