import {
  ANY_SHAPE,
  type Document,
  isArray,
  isObject,
  type Json,
  type JsonObject,
  type Key,
  type MutableObject,
  setOwn,
  stringifyJson,
} from "@tailrace/documents"
import { Blocked, EXTRA_POINTER, type Field, fieldsOf, suggest } from "@tailrace/pipeline"
import type { IndexBinding, SearchConfig } from "./config.js"
import { below, type TextPath } from "./long-texts.js"
import { type Mapped, mapField, objectAt, type Product } from "./mapping.js"
import { documentId, fieldName, plainText } from "./names.js"

/** All that a binding asks of its index. Each index keeps the one it was made for, to compare the next with. */
export type Layout = {
  /** What decides which documents there are, and under which ids. */
  readonly contents: {
    readonly collection: string
    readonly backfill: number
    readonly key: ReadonlyArray<string>
    readonly routing: string | null
    readonly deltaUpdates: boolean
    readonly deletes: string
    /** The field from which stored documents are loaded. */
    readonly storedDocument: string | null
  }
  readonly properties: JsonObject
  /** The fields that the user has mapped, which a template therefore does not. */
  readonly overridden: ReadonlyArray<string>
  /** `dynamic` and `dynamic_templates`, where they are given. */
  readonly root: JsonObject
  /** By dotted name, without `index.`. */
  readonly settings: JsonObject
}

/** A binding's index, and how its documents are written there. */
export interface IndexSpec {
  readonly alias: string
  readonly layout: Layout
  /** The same, for an index that has met these long texts. Only its mappings differ. */
  withLongTexts(paths: ReadonlyArray<TextPath>): IndexSpec
  idOf(key: Key): string
  routingOf(key: Key, document: Document): string | undefined
  sourceOf(document: Document): string
}

/** Kept in `_source`, and never parsed. */
const UNINDEXED: Mapped = { mapping: { type: "object", enabled: false } }

/** The server's default is 1,000, and counts a text field twice. Inference finds up to 1,500 fields. */
const MAX_INFERRED_FIELDS = 10_000

const flatten = (settings: JsonObject, above = ""): Array<[string, Json]> =>
  Object.entries(settings).flatMap(([name, value]) =>
    isObject(value) ? flatten(value, `${above}${name}.`) : [[`${above}${name}`.replace(/^index\./, ""), value]],
  )

function copyTargets(mapping: Json): Array<string> {
  if (!isObject(mapping)) return []
  const { copy_to: targets = [], ...rest } = mapping
  return [...(isArray(targets) ? targets : [targets]).map(String), ...Object.values(rest).flatMap(copyTargets)]
}

function routingField({ resource, keys, values, deltaUpdates }: IndexBinding, place: string): Field | undefined {
  const fields = [...keys, ...values]
  const named = fields.filter(({ field, config }) => field === resource.routing || config.routing === true)
  const [routing] = named
  const fault = (message: string, remedy: string): Blocked => new Blocked({ place, message, remedy })
  if (resource.routing !== undefined && !named.some(({ field }) => field === resource.routing)) {
    const names = fields.map(({ field }) => field)
    throw fault(`routing names ${resource.routing}, which is no field`, suggest(resource.routing, names, "Name one."))
  }
  if (named.length > 1) throw fault("more than one field is its routing", "Keep one.")
  if (routing !== undefined && !deltaUpdates && !keys.includes(routing)) {
    const message = `its routing, ${routing.field}, is not part of the key, so a change to it would leave two documents`
    throw fault(message, "Route by a field of the key.")
  }
  return routing
}

/** Throws `Blocked` where the binding's options do not fit its fields. */
export function indexSpec(
  config: Pick<SearchConfig, "replicas">,
  binding: IndexBinding,
  product: Product,
  longTexts: ReadonlyArray<TextPath> = [],
): IndexSpec {
  const { resource, collection, keys, document, backfill, deltaUpdates, deletes, loads } = binding
  const [alias = ""] = binding.path
  const mappings = (resource.mappings ?? {}) as JsonObject
  const mapped = new Map<string, Mapped & { readonly field?: Field }>()
  const overridden: Array<string> = []

  const fields = fieldsOf(binding)
  for (const field of fields) {
    const name = fieldName(field.field)
    const twin = mapped.get(name)?.field
    if (twin !== undefined) {
      const message = `the fields ${twin.field} and ${field.field} would both be named ${name}`
      throw new Blocked({ place: alias, message, remedy: "Exclude one, or give it a projection with another name." })
    }
    const keyword = field.config.keyword === true && { type: "keyword" }
    const override = { ...keyword, ...objectAt(field.config, "mapping"), ...objectAt(mappings, field.field) }
    const isOverridden = Object.keys(override).length > 0
    if (isOverridden) overridden.push(name)
    // Loads need the whole document as it was, whatever its mapping.
    const one =
      (field === document || field.pointer === EXTRA_POINTER) && !isOverridden
        ? UNINDEXED
        : mapField(field.shape, override, product, keys.includes(field), below(longTexts, name))
    mapped.set(name, { ...one, field, ...(field === document && { encode: undefined }) })
  }
  const targets = [...mapped.values()].flatMap(({ mapping }) => copyTargets(mapping))
  for (const name of Object.keys(mappings).filter((name) => !fields.some(({ field }) => field === name))) {
    const override = objectAt(mappings, name)
    if (!targets.includes(name) && (override.type ?? objectAt(override, "raw").type) !== "alias") {
      const names = fields.map(({ field }) => field)
      const remedy = suggest(name, names, "Remove it, or name it in another field's copy_to.")
      throw new Blocked({ place: `${alias}, mappings.${name}`, message: "the collection has no such field", remedy })
    }
    mapped.set(name, mapField(ANY_SHAPE, { type: "text", ...override }, product))
    overridden.push(name)
  }

  const routing = routingField(binding, alias)
  const routingPart = keys.indexOf(routing as Field)
  const admitsText = keys[0]?.shape.types.has("string") ?? true
  const written = [...mapped].flatMap(([name, { field, encode }]) =>
    field ? { name, extract: field.extract, encode } : [],
  )
  const { dynamicTemplates, dynamic = dynamicTemplates && true, primaryShards } = resource
  return {
    alias,
    layout: {
      contents: {
        collection: collection.name,
        backfill,
        key: collection.key,
        routing: routing?.field ?? null,
        deltaUpdates,
        deletes,
        storedDocument: loads && document ? fieldName(document.field) : null,
      },
      properties: Object.fromEntries([...mapped].map(([name, { mapping }]) => [name, mapping])),
      overridden,
      root: {
        ...(dynamic !== undefined && { dynamic }),
        ...(dynamicTemplates && { dynamic_templates: dynamicTemplates as ReadonlyArray<JsonObject> }),
      },
      settings: {
        ...(collection.infers && { "mapping.total_fields.limit": MAX_INFERRED_FIELDS }),
        ...(config.replicas !== undefined && { number_of_replicas: config.replicas }),
        ...(primaryShards !== undefined && { number_of_shards: primaryShards }),
        ...Object.fromEntries(flatten((resource.settings ?? {}) as JsonObject)),
      },
    },
    withLongTexts: (paths) => indexSpec(config, binding, product, paths),
    idOf: (key) => documentId(key, admitsText),
    routingOf: (key, row) => routing && plainText((routingPart < 0 ? routing.extract(row) : key[routingPart]) ?? null),
    sourceOf(row) {
      const source: MutableObject = {}
      for (const { name, extract, encode } of written) {
        const value = extract(row)
        if (value !== undefined) setOwn(source, name, encode === undefined ? value : encode(value))
      }
      return stringifyJson(source)
    },
  }
}
