import { isNumeric } from "../decimal.js"
import {
  type Document,
  getOwn,
  isArray,
  isObject,
  type Json,
  type JsonObject,
  type MutableObject,
  setOwn,
} from "../json.js"
import { compareJson } from "../order.js"
import { formats } from "./formats.js"
import type { JsonSchema } from "./graph.js"
import { typeOf } from "./shape.js"

const MAX_INFERRED_LOCATIONS = 1000
const MAX_INFERRED_DEPTH = 12

const validAs = (format: string, spelling: RegExp) => (text: string) =>
  spelling.test(text) && (formats[format] as (text: string) => boolean)(text)

/** Only spellings that a column of the type holds without loss. Digits stay text, as in the postal code `01234`. */
const FORMATS: Readonly<Record<string, (text: string) => boolean>> = {
  "date-time": validAs(
    "date-time",
    /^(?!0000)\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d{1,6}0*)?(?:Z|[+-](?:0\d|1[0-5]):\d\d)$/,
  ),
  date: validAs("date", /^(?!0000)\d{4}-\d\d-\d\d$/),
  uuid: (text) => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/.test(text),
}

const locationCounts = new WeakMap<JsonObject, number>()

/**
 * Widens an inferred schema to admit more documents, and gives the same object if it already does. A location only
 * gains types and loses its format, so it changes a few times at most. What lies past the limits stays undeclared.
 */
export function widenSchema(schema: JsonSchema | undefined, documents: ReadonlyArray<Document>): JsonSchema {
  const start: JsonSchema = schema || { type: "object" }
  let locations: number | undefined

  function declare(value: Json, depth: number): Json | undefined {
    locations ??= countLocations(start)
    if (locations >= MAX_INFERRED_LOCATIONS) return undefined
    locations++
    return widen({ type: [] }, value, depth)
  }

  function widen(known: Json, value: Json, depth: number): Json {
    if (!isObject(known) || known.type === undefined) return known
    const widened = admitType(known, value)
    if (depth === MAX_INFERRED_DEPTH) return widened
    const child = (before: Json | undefined, item: Json): Json | undefined =>
      before === undefined ? declare(item, depth + 1) : widen(before, item, depth + 1)
    if (isArray(value)) {
      const items = value.reduce(child, widened.items)
      return items === widened.items ? widened : { ...widened, items: items as Json }
    }
    if (!isObject(value)) return widened
    const properties = isObject(widened.properties) ? widened.properties : {}
    let changed: MutableObject | undefined
    for (const name in value) {
      const before = getOwn(properties, name)
      const after = child(before, value[name] as Json)
      if (after === before) continue
      changed ??= { ...properties }
      setOwn(changed, name, after as Json)
    }
    return changed === undefined ? widened : { ...widened, properties: changed }
  }

  return documents.reduce<Json>((known, document) => widen(known, document, 0), start) as JsonSchema
}

function admitType(known: JsonObject, value: Json): JsonObject {
  const type = typeName(value)
  const has = (name: string): boolean => known.type === name || (isArray(known.type) && known.type.includes(name))
  if (has(type) || (type === "integer" && has("number"))) {
    if (typeof value !== "string" || known.format === undefined || FORMATS[String(known.format)]?.(value)) return known
    const { format, ...unformatted } = known
    return unformatted
  }
  const others = [known.type].flat().filter((other) => other !== "integer" || type !== "number")
  const format = typeof value === "string" ? Object.keys(FORMATS).find((name) => FORMATS[name]?.(value)) : undefined
  return {
    ...known,
    type: others.length === 0 ? type : [...others.map(String), type].sort(),
    ...(format && { format }),
  }
}

/** An integer that no 64-bit column holds counts as a number. */
function typeName(value: Json): string {
  const type = typeOf(value)
  if (!isNumeric(value)) return type
  if (Number.isSafeInteger(value)) return "integer"
  const fits = type === "integer" && compareJson(value, -(2n ** 63n)) >= 0 && compareJson(value, 2n ** 63n) < 0
  return fits ? "integer" : "number"
}

function countLocations(schema: Json): number {
  if (!isObject(schema)) return 0
  let count = locationCounts.get(schema)
  if (count === undefined) {
    const children = Object.values(isObject(schema.properties) ? schema.properties : {})
    if (schema.items !== undefined) children.push(schema.items)
    count = children.reduce<number>((total, child) => total + 1 + countLocations(child), 0)
    locationCounts.set(schema, count)
  }
  return count
}
