import { Decimal, isArray, isObject, type Json, kindOf, type Shape, stringifyJson } from "@tailrace/documents"
import type { PostgresType } from "../types.js"

/** Writes a value as one field of COPY's text format. Throws if the column could not hold it unchanged. */
export type FieldEncoder = (value: Json | undefined) => string

const NULL = "\\N"
const ESCAPES: Readonly<Record<string, string>> = { "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" }
// biome-ignore lint/suspicious/noControlCharactersInRegex: NUL is what it looks for
const NEEDS_CARE = /[\\\n\r\t\u0000\ud800-\udfff]/

function escapeText(text: string): string {
  if (!NEEDS_CARE.test(text)) return text
  if (text.includes("\0")) throw new Error("holds a NUL character, which Postgres cannot store as text")
  if (!text.isWellFormed()) throw new Error("holds half a surrogate pair, which UTF-8 cannot encode")
  return text.replace(/[\\\n\r\t]/g, (character) => ESCAPES[character] as string)
}

/** The encoder goes by the column's real type, so that it also fits a table that someone else made. */
export function fieldEncoder(type: PostgresType, shape: Shape): FieldEncoder {
  const toText = textEncoder(type, kindOf(shape) === "string" && shape.facts.contentMediaType === "application/json")
  return (value) => (value === undefined || value === null ? NULL : escapeText(toText(value)))
}

const plainText = (value: Json): string =>
  typeof value === "string" ? value : isArray(value) || isObject(value) ? stringifyJson(value) : String(value)

function textEncoder(type: PostgresType, isJsonText: boolean): (value: Json) => string {
  if (type.element !== undefined) return arrayEncoder(type.element)
  switch (type.builtIn) {
    case "json":
    case "jsonb":
      return isJsonText ? plainText : stringifyJson
    case "bytea":
      return (value) => `\\x${Buffer.from(plainText(value), "base64").toString("hex")}`
    case "float4":
    case "float8":
      return (value) => {
        const isExactNumber = typeof value === "bigint" || value instanceof Decimal
        if (!isExactNumber || Decimal.from(Number(value.toString())).compare(Decimal.from(value)) === 0)
          return plainText(value)
        throw new Error(`is ${value.toString()}, which a floating-point column would round`)
      }
    default:
      return plainText
  }
}

/** A string is taken to be an array's text already. */
function arrayEncoder(element: PostgresType): (value: Json) => string {
  const itemText = textEncoder(element, false)
  const holdsJson = element.builtIn === "json" || element.builtIn === "jsonb"
  const list = (items: ReadonlyArray<Json>): string => `{${items.map(item).join(element.delimiter)}}`
  const item = (value: Json): string => {
    if (value === null) return "NULL"
    return isArray(value) && !holdsJson ? list(value) : `"${itemText(value).replace(/["\\]/g, "\\$&")}"`
  }
  return (value) => (isArray(value) ? list(value) : plainText(value))
}
