import { isNumeric, type Numeric } from "../decimal.js"
import { DocumentError } from "../errors.js"
import { isArray, isObject, type Json } from "../json.js"
import { excerpt } from "../json-text.js"
import { compareJson, equalJson } from "../order.js"
import { isMultipleOf } from "./exact-numbers.js"
import type { Matcher, SchemaNode } from "./graph.js"

/** Judges a value with its exact numbers, and gives its violation if it has one. */
export type Assertion = (value: Json) => DocumentError | undefined

const LIMITS: Readonly<Record<string, readonly [sign: string, holds: (order: number) => boolean]>> = {
  minimum: [">=", (order) => order >= 0],
  maximum: ["<=", (order) => order <= 0],
  exclusiveMinimum: [">", (order) => order > 0],
  exclusiveMaximum: ["<", (order) => order < 0],
}

const must =
  (holds: (value: Json) => boolean, wanted: string): Assertion =>
  (value) =>
    holds(value) ? undefined : new DocumentError("schemaViolation", `must ${wanted}, but is ${excerpt(value, 60)}`)

/**
 * Tailrace's own check for a keyword that Ajv would get wrong, or `undefined` if Ajv can judge it. Ajv rounds numbers,
 * refuses an empty `enum`, and loses track of what is evaluated in branches.
 */
export function assertionFor(node: SchemaNode, keyword: string, matches: Matcher): Assertion | undefined {
  const given = node.keywords[keyword] as Json
  const limit = Object.hasOwn(LIMITS, keyword) ? LIMITS[keyword] : undefined
  if (limit !== undefined) {
    const [sign, holds] = limit
    return must((value) => !isNumeric(value) || holds(compareJson(value, given)), `be ${sign} ${excerpt(given)}`)
  }
  switch (keyword) {
    case "multipleOf":
      return must(
        (value) => !isNumeric(value) || isMultipleOf(value, given as Numeric),
        `be multiple of ${excerpt(given)}`,
      )
    case "const":
      return isPlain(given) ? undefined : must((value) => equalJson(value, given), `be equal to ${excerpt(given)}`)
    case "enum":
      if (!isArray(given) || (given.length > 0 && given.every(isPlain))) return undefined
      return must(
        (value) => given.some((allowed) => equalJson(value, allowed)),
        `be equal to one of the allowed values ${excerpt(given)}`,
      )
    case "uniqueItems":
      return must((value) => given !== true || !isArray(value) || isUnique(value), "NOT have duplicate items")
    case "unevaluatedProperties":
    case "unevaluatedItems":
      return (value) => unevaluatedViolation(node, keyword, value, matches)
    default:
      return undefined
  }
}

/** Ajv's comparison of objects also trips over properties named `constructor` or `valueOf`. */
const isPlain = (value: Json): boolean => value === null || (typeof value !== "object" && !isNumeric(value))

const isUnique = (items: ReadonlyArray<Json>): boolean =>
  items.toSorted(compareJson).every((item, index, sorted) => index === 0 || !equalJson(item, sorted[index - 1]))

function unevaluatedViolation(
  node: SchemaNode,
  keyword: string,
  value: Json,
  matches: Matcher,
): DocumentError | undefined {
  if (!(keyword === "unevaluatedItems" ? isArray(value) : isObject(value))) return undefined
  const applied = [...node.applying(value, matches)]
  if (applied.some((other) => other !== node && keyword in other.keywords)) return undefined
  const evaluates = (other: SchemaNode, token: string, child: Json): boolean => {
    if (!isArray(value)) return other.propertySchemas(token).length > 0
    const contains = other.child("contains")
    return other.itemSchema(Number(token)) !== undefined || (contains !== undefined && matches(contains, child))
  }
  const rest = node.child(keyword) as SchemaNode
  const [token] =
    Object.entries(value as Record<string, Json>).find(
      ([token, child]) => !applied.some((other) => evaluates(other, token, child)) && !matches(rest, child),
    ) ?? []
  const reason = rest.schema === false ? "is not allowed" : `does not match ${keyword}`
  return token === undefined ? undefined : new DocumentError("schemaViolation", reason).within(token)
}
