import { isObject, type JsonObject, jsonSchemaFromEffect } from "@tailrace/documents"
import { type BindingOptions, type MaterializationConnector, suggest } from "@tailrace/pipeline"
import type { Catalog } from "./catalog.js"
import { readDepth } from "./read-options.js"
import type { Spec } from "./spec.js"

const NAMINGS = ["noSchema", "withSchema", "prefixSchema", "prefixNonDefaultSchema"] as const

/** The option by which each kind of destination names a resource. */
const NAME_OPTIONS = ["table", "index", "topic", "path"]

/** One binding for each collection of the capture that a materialization's `source` names. */
export function followedBindings(
  catalog: Catalog,
  task: Spec,
  connector: MaterializationConnector,
): Array<BindingOptions & { readonly resource: JsonObject }> {
  const spec = task.either("source", "sourceCapture")
  if (!spec.isPresent) return []
  const isPlain = typeof spec.value === "string"
  if (!isPlain) spec.only(["capture", "targetNaming", "deltaUpdates", "fieldsRecommended"])
  const name = (isPlain ? spec : spec.at("capture").required()).reference()
  const capture = catalog.sections.captures.get(name ?? "")
  if (name !== undefined && capture === undefined) {
    spec.report(
      `there is no capture ${name}`,
      suggest(name, catalog.sections.captures.keys(), "Define it under captures."),
    )
  }
  const naming =
    spec.at("targetNaming").oneOf(...NAMINGS) ?? task.at("targetNaming").oneOf(...NAMINGS) ?? "prefixNonDefaultSchema"
  const fields = { metadata: true, recommended: readDepth(spec.at("fieldsRecommended")) }
  const deltaUpdates = spec.at("deltaUpdates").flag()
  const { properties } = jsonSchemaFromEffect(connector.resource)
  const options = Object.keys(isObject(properties) ? properties : {})
  const nameOption = NAME_OPTIONS.find((option) => options.includes(option)) ?? "table"

  const enabled =
    capture
      ?.at("bindings")
      .items()
      .filter((binding) => binding.at("disable").value !== true) ?? []
  const collections = new Set(enabled.flatMap((binding) => catalog.collection(binding.at("target")) ?? []))
  return [...collections].map((source) => {
    const [table = "", schema] = source.name.split("/").reverse()
    const isBare =
      schema === undefined ||
      naming === "noSchema" ||
      (naming === "prefixNonDefaultSchema" && /^(public|dbo)$/.test(schema))
    const hasSchemas = naming === "withSchema" && options.includes("schema")
    const resource = isBare
      ? { [nameOption]: table }
      : hasSchemas
        ? { schema, [nameOption]: table }
        : { [nameOption]: `${schema}_${table}` }
    return { source, resource, fields, deltaUpdates }
  })
}
