import {
  ANY_SHAPE,
  compareJson,
  getOwn,
  holdsNumbers,
  isArray,
  isObject,
  type Json,
  type JsonObject,
  kindOf,
  mapValues,
  type Shape,
} from "@tailrace/documents"
import { below, type TextPath } from "./long-texts.js"

export type Product = "elasticsearch" | "opensearch"

/** How one location is indexed. */
export interface Mapped {
  readonly mapping: JsonObject
  /** Gives a value the form that the mapping needs. `undefined` if every value has it already. */
  readonly encode?: ((value: Json) => Json) | undefined
}

/** The most characters that always fit Lucene's 32,766 bytes a term. */
const LONGEST_TERM = 8191

const KEYWORD = { type: "keyword", ignore_above: LONGEST_TERM }
const TEXT = { type: "text", fields: { keyword: KEYWORD } }

export const objectAt = (parent: Json | undefined, name: string): JsonObject => {
  const child = isObject(parent) ? getOwn(parent, name) : undefined
  return isObject(child) ? child : {}
}

/** Any field may hold a list of its type, so an array of one type is mapped as its items are. */
function leafOf(shape: Shape): Shape {
  if (kindOf(shape) !== "array") return shape
  const { items = ANY_SHAPE, tuple } = shape
  const [first = items, ...others] = [...tuple, items].filter(({ types }) => types.size > 0)
  const isUniform = others.every(
    (other) => kindOf(other) === kindOf(first) && other.facts.format === first.facts.format,
  )
  return isUniform && kindOf(first) !== "array" ? first : ANY_SHAPE
}

function integerType({ facts: { minimum, maximum } }: Shape): string {
  const isBelow = minimum !== undefined && compareJson(minimum, -(2n ** 63n)) < 0
  if (!isBelow && (maximum === undefined || compareJson(maximum, 2n ** 63n) < 0)) return "long"
  const isUnsigned = minimum !== undefined && compareJson(minimum, 0) >= 0 && compareJson(maximum, 2n ** 64n) < 0
  return isUnsigned ? "unsigned_long" : "double"
}

function stringMapping({ facts: { format, contentEncoding } }: Shape, isKey: boolean): JsonObject {
  // `infinity` and years before Christ are valid here, and have no place in a date field. They stay in `_source`.
  if (format === "date" || format === "date-time") return { type: "date", ignore_malformed: true }
  if (format === "ipv4" || format === "ipv6") return { type: "ip" }
  if (isKey || format === "uuid") return { type: "keyword" }
  if (contentEncoding === "base64") return { type: "binary" }
  return TEXT
}

function inferred(shape: Shape, isKey: boolean): JsonObject {
  // As with dates: NaN, the infinities and what overflows are kept, but not indexed.
  if (holdsNumbers(shape)) {
    const isWhole = shape.facts.format === "integer" && !shape.types.has("fraction")
    return isKey ? { type: "keyword" } : { type: isWhole ? "long" : "double", ignore_malformed: true }
  }
  switch (kindOf(shape)) {
    case "boolean":
      return { type: "boolean" }
    case "integer":
      return { type: integerType(shape) }
    case "number":
      return { type: "double" }
    case "string":
      return stringMapping(shape, isKey)
    default:
      return { type: "flattened", ignore_above: LONGEST_TERM }
  }
}

const eachItem =
  (encode: (value: Json) => Json) =>
  (value: Json): Json =>
    isArray(value) ? value.map(encode) : encode(value)

/** RFC 3339 also allows a space, and small letters, which the server's parser does not. */
const strictTimestamp = (value: Json): Json =>
  typeof value === "string" && /^\d{4}-\d\d-\d\d[t ]\d|\dz$/.test(value)
    ? `${value.slice(0, 10)}T${value.slice(11).toUpperCase()}`
    : value

/** Whether a text lies at a declared location, or within one that has several types and so is mapped as a whole. */
function isDeclaredText(shape: Shape | undefined, [name, ...rest]: TextPath): boolean {
  if (shape === undefined) return false
  const leaf = leafOf(shape)
  if (kindOf(leaf) !== "object") return name === undefined ? leaf.types.has("string") : hasChildren(leaf)
  return name !== undefined && !name.includes(".") && isDeclaredText(leaf.properties.get(name), rest)
}

const hasChildren = ({ types }: Shape): boolean => types.has("object") || types.has("array")

/** Finds what a `flat_object` would, in the declared properties. The long texts themselves are mapped as columns are. */
function unflattened(shape: Shape, longTexts: ReadonlyArray<TextPath>): JsonObject {
  const leaf = leafOf(shape)
  if (kindOf(leaf) !== "object") {
    if (hasChildren(leaf)) return { type: "object", enabled: false }
    return longTexts.length > 0 ? TEXT : KEYWORD
  }
  if (longTexts.length === 0) return { type: "flat_object" }
  const children = [...leaf.properties]
    .filter(([name]) => name.trim() !== "" && !name.includes("."))
    .map(([name, child]) => [name, unflattened(child, below(longTexts, name))])
  return { type: "object", dynamic: false, properties: Object.fromEntries(children) }
}

function container(shape: Shape, mapping: JsonObject, product: Product, longTexts: ReadonlyArray<TextPath>): Mapped {
  if (mapping.enabled === false) return { mapping }
  const overrides = objectAt(mapping, "properties")
  const declared = [...shape.properties].filter(([, child]) => kindOf(child) !== "null").map(([name]) => name)
  const children = new Map(
    [...new Set([...declared, ...Object.keys(overrides)])].map((name) => [
      name,
      mapField(
        shape.properties.get(name) ?? ANY_SHAPE,
        objectAt(overrides, name),
        product,
        false,
        below(longTexts, name),
      ),
    ]),
  )
  const encodeObject = (value: Json): Json =>
    isObject(value) ? mapValues(value, (child, name) => children.get(name)?.encode?.(child) ?? child) : value
  return {
    mapping: {
      ...mapping,
      properties: Object.fromEntries([...children].map(([name, child]) => [name, child.mapping])),
    },
    encode: [...children.values()].some(({ encode }) => encode !== undefined) ? eachItem(encodeObject) : undefined,
  }
}

/** The mapping of a location, from its schema and what the user says of it. */
export function mapField(
  shape: Shape,
  given: JsonObject,
  product: Product,
  isKey = false,
  longTexts: ReadonlyArray<TextPath> = [],
): Mapped {
  const { raw: _, ...override }: JsonObject = { ...given, ...objectAt(given, "raw") }
  const leaf = leafOf(shape)
  const base = override.type !== undefined ? {} : "properties" in override ? { type: "object" } : inferred(leaf, isKey)
  const mapping: JsonObject = { ...base, ...override }
  if (mapping.type === "object" || mapping.type === "nested") return container(leaf, mapping, product, longTexts)
  if (mapping.type === "flattened" || mapping.type === "flat_object") {
    const unfit = override.type === undefined ? longTexts : []
    const flat = product === "opensearch" ? { ...override, type: "flat_object" } : { ...mapping, type: "flattened" }
    if (kindOf(leaf) === "object") {
      const declared = unfit.filter((path) => isDeclaredText(leaf, path))
      return { mapping: declared.length > 0 ? unflattened(leaf, declared) : flat }
    }
    const wrapper =
      unfit.length > 0 ? { type: "object", dynamic: false, properties: { json: unflattened(leaf, unfit) } } : flat
    return { mapping: { ...wrapper, wrapped: true }, encode: (value) => (value === null ? null : { json: value }) }
  }
  const isTimestamp = leaf.facts.format === "date-time" && String(mapping.type).startsWith("date")
  return { mapping, encode: isTimestamp ? eachItem(strictTimestamp) : undefined }
}

/** What the server is sent. `wrapped` is our own mark, as the type alone does not tell such a field from an object. */
export function forServer({ wrapped: _, ...mapping }: JsonObject): JsonObject {
  const { properties } = mapping
  return isObject(properties)
    ? { ...mapping, properties: mapValues(properties, (_, name) => forServer(objectAt(properties, name))) }
    : mapping
}

/** The location on the way to a text whose values are kept but not indexed, if there is one. */
export function unindexedAbove(properties: JsonObject, [name, ...rest]: TextPath): TextPath | undefined {
  if (name === undefined) return undefined
  const mapping = objectAt(properties, name)
  const under = mapping.enabled === false ? [] : unindexedAbove(objectAt(mapping, "properties"), rest)
  return under && [name, ...under]
}
