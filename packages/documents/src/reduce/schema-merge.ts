import { DocumentError } from "../errors.js"
import { getOwn, isArray, isObject, type Json, type JsonObject, type MutableObject } from "../json.js"
import { compareJson, equalJson } from "../order.js"
import { DIALECT, schemaViolation } from "../schema/validator.js"

const GENERATION = "x-collection-generation-id"

/** The keywords that constrain each type. A side that excludes the type has no say in them. */
const KEYWORDS: ReadonlyArray<readonly [types: ReadonlyArray<string>, keywords: ReadonlyArray<string>]> = [
  [["string"], ["minLength", "maxLength", "format", "pattern", "contentEncoding", "contentMediaType"]],
  [
    ["integer", "number"],
    ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"],
  ],
  [["array"], ["minItems", "maxItems", "items"]],
  [["object"], ["minProperties", "maxProperties", "required", "properties", "additionalProperties"]],
]

/** The `jsonSchemaMerge` strategy: a schema that admits all that either side does. */
export function mergeSchemas(left: Json | undefined, right: Json): Json {
  for (const side of left === undefined ? [right] : [left, right]) {
    const violation = schemaViolation(side)
    if (violation) throw new DocumentError("jsonSchemaMergeInvalid", `is not a valid schema: ${violation.message}`)
  }
  const [earlier, later] = [left, right].map((side) => (isObject(side) ? side[GENERATION] : undefined))
  const order = typeof earlier === "string" && typeof later === "string" ? compareJson(earlier, later) : 0
  const merged = order === 0 ? unite(left ?? false, right) : order < 0 ? right : (left as Json)
  if (!isObject(merged)) return merged
  const generation = order === 0 ? (later ?? earlier) : undefined
  return { ...merged, ...(generation !== undefined && { [GENERATION]: generation }), $schema: DIALECT }
}

/** A keyword that cannot be united is left out, which only ever admits more. */
function unite(left: Json, right: Json): Json {
  if (left === false || right === false) return left === false ? right : left
  if (!isObject(left) || !isObject(right)) return true
  const sides = [left, right].map(withoutPatterns)
  const united: MutableObject = {}
  const set = (keyword: string, value: Json | undefined): void => {
    if (value !== undefined) united[keyword] = value
  }
  for (const keyword of ["title", "description", "default", "reduce", "redact"]) {
    if (equalJson(left[keyword], right[keyword])) set(keyword, left[keyword])
  }
  if (left.type !== undefined && right.type !== undefined) {
    const named = distinct([left.type, right.type].flat())
    const types = named.filter((type) => type !== "integer" || !named.includes("number"))
    set("type", types.length === 1 ? types[0] : types)
  }
  const choices = sides.map((side) => (side.const === undefined ? side.enum : [side.const]))
  if (choices.every(isArray)) set("enum", distinct(choices.flat()))
  for (const [types, keywords] of KEYWORDS) {
    const [first, second] = sides.filter(
      ({ type }) => type === undefined || types.some((t) => [type].flat().includes(t)),
    )
    for (const keyword of keywords)
      set(keyword, first && second ? uniteKeyword(keyword, first, second) : first?.[keyword])
  }
  return united
}

/** `additionalProperties` would reach further once the patterns beside it are gone. */
function withoutPatterns(schema: JsonObject): JsonObject {
  const { additionalProperties, ...open } = schema
  return schema.patternProperties === undefined ? schema : open
}

function uniteKeyword(keyword: string, leftSchema: JsonObject, rightSchema: JsonObject): Json | undefined {
  if (keyword === "properties") return uniteProperties(leftSchema, rightSchema)
  const [left, right] = [leftSchema[keyword], rightSchema[keyword]]
  if (left === undefined || right === undefined) return undefined
  if (keyword === "required") return (left as Array<Json>).filter((name) => (right as Array<Json>).includes(name))
  if (keyword === "items" || keyword === "additionalProperties") return unite(left, right)
  const bound = /min|max/i.exec(keyword)?.[0].toLowerCase()
  if (bound !== undefined) return compareJson(left, right) < 0 === (bound === "min") ? left : right
  return equalJson(left, right) ? left : undefined
}

function uniteProperties(left: JsonObject, right: JsonObject): Json | undefined {
  const declared = (schema: JsonObject): JsonObject => (isObject(schema.properties) ? schema.properties : {})
  const property = (schema: JsonObject, name: string): Json =>
    getOwn(declared(schema), name) ?? schema.additionalProperties ?? true
  const names = Object.keys({ ...declared(left), ...declared(right) })
  if (names.length === 0) return undefined
  return Object.fromEntries(names.map((name) => [name, unite(property(left, name), property(right, name))]))
}

const distinct = (values: ReadonlyArray<Json>): Array<Json> =>
  values.toSorted(compareJson).filter((value, index, sorted) => index === 0 || !equalJson(value, sorted[index - 1]))
