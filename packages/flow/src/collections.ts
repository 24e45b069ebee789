import { isObject, type JsonObject } from "@tailrace/documents"
import { Collection, type CollectionOptions } from "@tailrace/pipeline"
import { bundleSchema } from "./bundle-schema.js"
import { type Catalog, LIFECYCLE, LIFECYCLE_IGNORED } from "./catalog.js"
import { readDerivation } from "./derivations.js"
import type { Spec } from "./spec.js"

export type PlainOptions = CollectionOptions<unknown, string>

export async function readCollection(catalog: Catalog, name: string, spec: Spec): Promise<Collection | undefined> {
  const ignored = { ...LIFECYCLE_IGNORED, journals: "see --retention, and keepHistory" }
  spec.only(
    ["schema", "writeSchema", "readSchema", "key", "projections", "derive", "keepHistory", ...LIFECYCLE],
    ignored,
  )
  const [single, write, read] = [spec.at("schema"), spec.at("writeSchema"), spec.at("readSchema")]
  if (single.isPresent ? write.isPresent || read.isPresent : !write.isPresent || !read.isPresent) {
    spec.report("it needs either schema, or both writeSchema and readSchema", "Give one or the other.")
  }
  const written = single.isPresent ? single : write
  catalog.places.add(name, ["schema"], written)
  const [schema, readSchema] = [await schemaIn(written), await schemaIn(read)]
  const key = spec.at("key").required().texts()
  for (const item of spec.at("key").items()) {
    if (typeof item.value === "string" && !item.value.startsWith("/")) {
      item.report(`"${item.value}" is not a JSON pointer`, `Did you mean "/${item.value}"?`)
    }
  }
  const { projections, partitions } = projectionsIn(spec.at("projections"))
  catalog.places.add(name, ["partitions"], spec.at("projections"))

  const derive = spec.at("derive")
  const options = schema && {
    schema,
    readSchema,
    key: key as [string],
    projections,
    partitions,
    keepHistory: spec.at("keepHistory").flag(),
    redactSalt: saltFor(catalog, name, derive),
  }
  const derived = derive.isPresent ? await readDerivation(catalog, name, derive, options) : undefined
  return derived ?? (options && spec.at("key").isPresent ? new Collection(name, options) : undefined)
}

function schemaIn(spec: Spec): Promise<JsonObject | undefined> | undefined {
  const { value } = spec
  if (!spec.isPresent) return undefined
  const schema = typeof value === "string" ? { $ref: value } : value === true ? {} : value
  if (isObject(schema)) return spec.attempt(() => bundleSchema(schema, spec.file.url, spec.name === "readSchema"))
  return spec.report(`${spec.name} must be a schema, or the path or URL of one`, "Check its value and its indentation.")
}

function projectionsIn(spec: Spec): { projections: Record<string, string>; partitions: Array<string> } {
  const partitions: Array<string> = []
  const projections = spec.entries().flatMap(([field, entry]) => {
    if (typeof entry.value === "string") return [[field, entry.value]]
    if (entry.only(["location", "partition"]).at("partition").flag()) partitions.push(field)
    const location = entry.at("location").required().text()
    return location === undefined ? [] : [[field, location]]
  })
  return { projections: Object.fromEntries(projections), partitions }
}

/** Flow gives the salt to the task that writes a collection. */
function saltFor(catalog: Catalog, collection: string, derive: Spec): string | undefined {
  const writes = ({ value }: Spec): boolean =>
    isObject(value) &&
    [value.bindings ?? []].flat().some((binding) => isObject(binding) && binding.target === collection)
  const writers = [derive, ...[...catalog.sections.captures.values()].filter(writes)]
  const [first, ...others] = writers.map((writer) => writer.at("redactSalt")).filter((salt) => salt.isPresent)
  for (const other of others.filter(({ value }) => value !== first?.value)) {
    other.report(`another task redacts ${collection} with a different salt`, "Give both the same one.")
  }
  return first?.reference()
}
