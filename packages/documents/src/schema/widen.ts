import { Decimal, isNumeric } from "../decimal.js"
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
import { formats, hasFormat } from "./formats.js"
import type { JsonSchema } from "./graph.js"
import { countLocations, MAX_INFERRED_LOCATIONS, NOTES, propertiesOf } from "./inferred.js"
import { typeOf } from "./shape.js"

/** Top-level fields are the columns that most bindings have, so nested locations cannot use up this many of them. */
const RESERVED_TOP_LEVEL = 500
const MAX_NAME_LENGTH = 1024
const MAX_INFERRED_DEPTH = 12

/** Readers write these parts of `_meta` themselves, so what a sender puts there must not set their types. */
const STAMPED = ["op", "uuid"]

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

/** Whether a text is spelled so that a column for the format holds it without loss. */
export const isInferredAs = (format: string, text: string): boolean => FORMATS[format]?.(text) ?? false

/**
 * Widens an inferred schema to admit more documents, and gives the same object if it already does. A location only
 * gains types and notes, and loses its format, so it changes a few times at most. What lies past the limits stays
 * undeclared, and its parent gets a note.
 */
export function widenSchema(schema: JsonSchema | undefined, documents: ReadonlyArray<Document>): JsonSchema {
  const start: JsonSchema = schema || { type: "object", [NOTES.seen]: 0 }
  let locations: number | undefined
  let topLevel: number | undefined

  function declare(depth: number): Json | undefined {
    locations ??= countLocations(start)
    topLevel ??= Object.keys(propertiesOf(start)).length
    if (locations >= MAX_INFERRED_LOCATIONS && (depth > 1 || topLevel >= RESERVED_TOP_LEVEL)) return undefined
    if (depth === 1) topLevel++
    return { type: [], [NOTES.seen]: ++locations }
  }

  function widen(known: Json, value: Json, depth: number, skipped?: ReadonlyArray<string>): Json {
    if (!isObject(known) || known.type === undefined) return known
    let widened = admitType(known, value)
    if (widened !== known && value !== null && !isObject(value) && isSplit(known)) widened = noted(widened, NOTES.whole)
    if (typeof value === "bigint" || value instanceof Decimal) return noted(widened, NOTES.exact)
    if (typeof value === "string") return value.isWellFormed() ? widened : noted(widened, NOTES.illFormed)
    if (depth === MAX_INFERRED_DEPTH) return widened
    if (isArray(value)) {
      const from = widened.items ?? (value.length > 0 ? declare(depth + 1) : undefined)
      const items = from && value.reduce<Json>((before, item) => widen(before, item, depth + 1), from)
      return items === widened.items ? widened : { ...widened, items: items as Json }
    }
    if (!isObject(value)) return widened
    const properties = propertiesOf(widened)
    let changed: MutableObject | undefined
    for (const name in value) {
      const [before, child] = [getOwn(properties, name), value[name] as Json]
      if (before === undefined && skipped?.includes(name)) continue
      const from = before ?? (name.length > MAX_NAME_LENGTH ? undefined : declare(depth + 1))
      const after = from && widen(from, child, depth + 1, depth === 0 && name === "_meta" ? STAMPED : undefined)
      if (after === undefined) widened = noted(widened, NOTES.overflow)
      if (after === before) continue
      changed ??= { ...properties }
      setOwn(changed, name, after as Json)
    }
    if (changed === undefined) return widened
    const wasLeaf = depth > 0 && isOnlyObject(known) && known.properties === undefined
    return { ...(wasLeaf ? noted(widened, NOTES.whole) : widened), properties: changed }
  }

  return documents.reduce<Json>((known, document) => widen(known, document, 0), start) as JsonSchema
}

const noted = (schema: JsonObject, note: string): JsonObject => (schema[note] ? schema : { ...schema, [note]: true })

const isOnlyObject = ({ type }: JsonObject): boolean =>
  [type]
    .flat()
    .filter((name) => name !== "null")
    .join() === "object"

const isSplit = (schema: JsonObject): boolean => isOnlyObject(schema) && schema.properties !== undefined

function admitType(known: JsonObject, value: Json): JsonObject {
  const type = typeName(value)
  const has = (name: string): boolean => known.type === name || (isArray(known.type) && known.type.includes(name))
  if (has(type) || (type === "integer" && has("number"))) {
    if (typeof value !== "string" || known.format === undefined) return known
    if ((known[NOTES.declared] ? hasFormat : isInferredAs)(String(known.format), value)) return known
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
