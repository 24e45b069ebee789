import { getOwn, isObject, type Json, type JsonObject, mapValues } from "../json.js"
import { isIndex } from "../pointer.js"
import type { JsonSchema } from "./graph.js"
import type { Shape } from "./shape.js"

/**
 * What an inferred schema notes about a location besides its types. The notes let a destination's columns follow from
 * the schema alone, and yet never lose or change their meaning as it widens.
 */
export const NOTES = {
  /** Its rank among the locations, by when each was first seen. An earlier one keeps a name that both could have. */
  seen: "x-seen",
  /** It has been both an object with properties and something else, so it may have a column, and its properties too. */
  whole: "x-whole",
  /** It has held a number that a double would round. */
  exact: "x-exact",
  /** It has held text with half a surrogate pair, which only JSON can spell. */
  illFormed: "x-ill-formed",
  /** It has had properties past the limits, which are not declared. */
  overflow: "x-overflow",
  /** Its types and format were first taken from the write schema. */
  declared: "x-declared",
} as const

export const MAX_INFERRED_LOCATIONS = 1000

export const propertiesOf = (schema: Json | undefined): JsonObject =>
  isObject(schema) && isObject(schema.properties) ? schema.properties : {}

const locationCounts = new WeakMap<JsonObject, number>()

export function countLocations(schema: Json): number {
  if (!isObject(schema)) return 0
  let count = locationCounts.get(schema)
  if (count === undefined) {
    const children = [...Object.values(propertiesOf(schema)), ...(schema.items === undefined ? [] : [schema.items])]
    count = children.reduce<number>((total, child) => total + 1 + countLocations(child), 0)
    locationCounts.set(schema, count)
  }
  return count
}

/** Brings a stored schema up to date. One that was inferred without notes may have dropped fields at the limit. */
export function withNotes(stored: JsonSchema): JsonSchema {
  if (!isObject(stored) || NOTES.seen in stored) return stored
  const noted = (schema: Json): JsonObject => ({
    ...(schema as JsonObject),
    [NOTES.seen]: 0,
    ...(isObject(schema) && isObject(schema.properties) && { properties: mapValues(schema.properties, noted) }),
  })
  return { ...noted(stored), ...(countLocations(stored) >= MAX_INFERRED_LOCATIONS && { [NOTES.overflow]: true }) }
}

/**
 * Adds the locations of a write schema that an inferred one lacks, with their types and formats. A relaxed write schema
 * has none, and a table that is made before the first document would have only JSON columns, its key's too.
 */
export function seedSchema(
  inferred: JsonSchema | undefined,
  written: Shape,
  key: ReadonlyArray<ReadonlyArray<string>>,
): JsonObject {
  function seed(known: Json | undefined, shape: Shape, keyPaths: typeof key): JsonObject {
    const required = keyPaths.flatMap(([name]) => (name !== undefined && shape.required.has(name) ? [name] : []))
    const { types, facts, items, tuple } = shape
    const names = [...types].filter((type) => type !== "integer" || !types.has("fraction"))
    const own: JsonObject = isObject(known)
      ? known
      : {
          type: names.map((type) => (type === "fraction" ? "number" : type)).sort(),
          ...(facts.format !== undefined && { format: facts.format }),
          ...(required.length > 0 && { required: [...new Set(required)] }),
          ...(items !== undefined && tuple.length === 0 && isTyped(items) && { items: seed(undefined, items, []) }),
          [NOTES.seen]: 0,
          [NOTES.declared]: true,
        }
    const had = propertiesOf(own)
    const seeded = [...shape.properties]
      .filter(([, child]) => isTyped(child))
      .map(([name, child]) => {
        const below = keyPaths.filter(([first]) => first === name).map((path) => path.slice(1))
        return [name, seed(getOwn(had, name), child, below)]
      })
    return seeded.length === 0 ? own : { ...own, properties: { ...had, ...Object.fromEntries(seeded) } }
  }
  return seed(inferred, { ...written, types: new Set(["object"]) }, key)
}

/** Seven types are all there are. */
const isTyped = ({ types, properties }: Shape): boolean => types.size > 0 && (types.size < 7 || properties.size > 0)

/** Whether a document that the schema was inferred from may have a value other than null at the location. */
export function mayHaveSeen(schema: Json | undefined, [token, ...below]: ReadonlyArray<string>): boolean {
  if (!isObject(schema)) return false
  if (token === undefined) return [schema.type].flat().some((type) => type !== "null")
  const child = getOwn(propertiesOf(schema), token)
  const isItem = isIndex(token) && [schema.type].flat().includes("array")
  return isItem || (child === undefined ? schema[NOTES.overflow] === true : mayHaveSeen(child, below))
}
