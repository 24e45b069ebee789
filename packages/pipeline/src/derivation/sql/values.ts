import {
  Decimal,
  isNumeric,
  type Json,
  type Numeric,
  parseJson,
  parseNumber,
  type Shape,
  stringifyJson,
} from "@tailrace/documents"
import type { SqlValue } from "../../sql.js"

/** How the values of a location are bound. A number that SQLite cannot hold exactly is bound as its text. */
export function binderOf({ types, facts }: Shape): (value: Json | undefined) => SqlValue {
  // So that `$price / 2` does not turn into an integer division for whole prices.
  const isReal = types.has("fraction") && !types.has("object")
  return (value) => {
    if (value === undefined || value === null) return null
    if (typeof value === "boolean") return value ? 1n : 0n
    if (isNumeric(value)) return bindNumber(value, isReal) ?? value.toString()
    if (typeof value !== "string") return stringifyJson(value)
    if (facts.contentEncoding === "base64") return Buffer.from(value, "base64")
    const number = facts.format === "integer" || facts.format === "number" ? parseNumber(value) : undefined
    return (number === undefined ? undefined : bindNumber(number, facts.format === "number")) ?? value
  }
}

function bindNumber(value: Numeric, isReal: boolean): SqlValue | undefined {
  if (typeof value === "number") return isReal || !Number.isSafeInteger(value) ? value : BigInt(value)
  return typeof value === "bigint" && BigInt.asIntN(64, value) === value ? value : undefined
}

/** Text that is a JSON object or array is embedded as one. */
export function fromSql(value: SqlValue): Json {
  if (typeof value === "bigint") return Decimal.from(value).simplify()
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64")
  if (typeof value !== "string") return value === 0 ? 0 : value
  const ends = `${value[0]}${value.at(-1)}`
  if (ends !== "{}" && ends !== "[]") return value
  try {
    return parseJson(value)
  } catch {
    return value
  }
}
