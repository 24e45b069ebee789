import { equalJson, excerpt, getOwn, type Json, type JsonObject } from "@tailrace/documents"
import type { Layout } from "./layout.js"
import { objectAt } from "./mapping.js"

/** One difference between the layout that an index has and the one that is wanted. */
export interface Change {
  readonly text: string
  /** The server can make it to an index that exists. */
  readonly isInPlace: boolean
}

const UPDATABLE = new Set([
  ...["ignore_above", "ignore_malformed", "coerce", "copy_to", "meta", "dynamic"],
  ...["search_analyzer", "search_quote_analyzer", "eager_global_ordinals", "fielddata", "depth_limit"],
])

/** The settings that are fixed when an index is made, or can change only while it is closed. */
const STATIC =
  /^(?:number_of_(?:routing_)?shards|routing_partition_size|codec|mode|knn|mapping\.(?:source\..*|exclude_source_vectors|coerce|ignore_\w+)|(?:analysis|sort|similarity|store|soft_deletes)\..*)$/

const shown = (value: Json | undefined): string => (value === undefined ? "unset" : excerpt(value, 60))

function differences(
  had: JsonObject,
  wanted: JsonObject,
  prefix: string,
  isInPlace: (name: string, value: Json | undefined) => boolean,
): Array<Change> {
  return [...new Set([...Object.keys(had), ...Object.keys(wanted)])].flatMap((name) => {
    const [before, after] = [getOwn(had, name), getOwn(wanted, name)]
    const text = `${prefix}${name} changes from ${shown(before)} to ${shown(after)}`
    return equalJson(before, after) ? [] : { text, isInPlace: isInPlace(name, after) }
  })
}

const parameters = ({ properties: _, fields: __, ...rest }: JsonObject): JsonObject => rest

/** A mapping cannot be removed. That of a field which is no longer written does no harm, unlike a multi-field's. */
function fieldChanges(had: JsonObject, wanted: JsonObject, above: string): Array<Change> {
  return Object.keys(wanted).flatMap((name) => {
    const path = `${above}${name}`
    const [before, after] = [objectAt(had, name), objectAt(wanted, name)]
    if (!Object.hasOwn(had, name)) return { text: `the field ${path} is added as ${after.type}`, isInPlace: true }
    if (before.type !== after.type)
      return { text: `the field ${path} changes from ${before.type} to ${after.type}`, isInPlace: false }
    const isUpdatable = (parameter: string, value: Json | undefined): boolean =>
      parameter === "norms" ? value === false : UPDATABLE.has(parameter) && value !== undefined
    const dropped = Object.keys(objectAt(before, "fields")).filter((sub) => !(sub in objectAt(after, "fields")))
    return [
      ...differences(parameters(before), parameters(after), `${path}'s `, isUpdatable),
      ...dropped.map((sub) => ({ text: `the field ${path}.${sub} is removed`, isInPlace: false })),
      ...["properties", "fields"].flatMap((part) =>
        fieldChanges(objectAt(before, part), objectAt(after, part), `${path}.`),
      ),
    ]
  })
}

/** `templated` are the fields whose mapping the index took from a template. */
export function changesBetween(had: Layout, wanted: Layout, templated: ReadonlyArray<string>): Array<Change> {
  const storedDocument = wanted.contents.storedDocument ?? had.contents.storedDocument
  return [
    ...differences(had.contents, { ...wanted.contents, storedDocument }, "", () => false),
    ...templated
      .filter((name) => wanted.overridden.includes(name))
      .map((name) => ({ text: `the field ${name} no longer follows its template`, isInPlace: false })),
    ...fieldChanges(had.properties, wanted.properties, ""),
    ...differences(had.root, wanted.root, "", (_, value) => value !== undefined),
    ...differences(had.settings, wanted.settings, "the setting ", (name) => !STATIC.test(name)),
  ]
}

/** The fields of an index that had some and is given others. */
export function mergedProperties(had: JsonObject, wanted: JsonObject): JsonObject {
  const merged = Object.keys(wanted).map((name) => {
    const [before, after] = [objectAt(had, name), objectAt(wanted, name)]
    if (after.properties === undefined) return [name, after]
    return [
      name,
      { ...after, properties: mergedProperties(objectAt(before, "properties"), objectAt(after, "properties")) },
    ]
  })
  return { ...had, ...Object.fromEntries(merged) }
}
