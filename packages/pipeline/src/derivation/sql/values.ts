import {
  Decimal,
  excerpt,
  isNumeric,
  type Json,
  type Numeric,
  parseJson,
  parseNumber,
  type Shape,
  stringifyJson,
} from "@tailrace/documents"
import type { SqlValue } from "../../sql.js"

const LONE_SURROGATE = /\p{Cs}/u

/** Node's decoder would pass over any other character. */
const BASE64 = /^[\w+/\r\n-]*(?:==?\r?\n?)?$/

/** How the values of a location are bound. A number that SQLite cannot hold exactly is bound as its text. */
export function binderOf({ types, facts }: Shape): (value: Json | undefined) => SqlValue {
  // So that `$price / 2` does not turn into an integer division for whole prices.
  const isReal = types.has("fraction") && !types.has("object")
  return (value) => {
    if (value === undefined || value === null) return null
    if (typeof value === "boolean") return value ? 1n : 0n
    if (isNumeric(value)) return bindNumber(value, isReal) ?? value.toString()
    if (typeof value !== "string") return stringifyJson(value)
    if (LONE_SURROGATE.test(value))
      throw new RangeError(`${excerpt(value)} has half a character, which SQLite would change`)
    if (facts.contentEncoding === "base64" && BASE64.test(value)) return Buffer.from(value, "base64")
    const number = facts.format === "integer" || facts.format === "number" ? parseNumber(value) : undefined
    return (number === undefined ? undefined : bindNumber(number, facts.format === "number")) ?? value
  }
}

function bindNumber(value: Numeric, isReal: boolean): SqlValue | undefined {
  if (typeof value === "number") return isReal || !Number.isSafeInteger(value) ? value : BigInt(value)
  return typeof value === "bigint" && BigInt.asIntN(64, value) === value ? value : undefined
}

export function fromSql(value: SqlValue): Json {
  if (typeof value === "bigint") return Decimal.from(value).simplify()
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64")
  return value === 0 ? 0 : value
}

/** Text that is a JSON object or array is embedded as one, unless its location allows it only as text. */
export function embedded(value: Json, shape: Shape | undefined): Json {
  if (typeof value !== "string") return value
  const ends = `${value[0]}${value.at(-1)}`
  if (ends !== "{}" && ends !== "[]") return value
  if (shape?.types.has(ends === "{}" ? "object" : "array") === false) return value
  try {
    return parseJson(value)
  } catch {
    return value
  }
}
