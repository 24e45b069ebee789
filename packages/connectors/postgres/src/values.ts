import { ANY_SHAPE, type Json, kindOf, parseJson, parseNumber, type Shape } from "@tailrace/documents"
import { amountIn, C_MONEY } from "./money.js"
import type { PostgresType } from "./types.js"

/** Turns a value's canonical text into JSON. */
export type Decoder = (text: string) => Json

const asText: Decoder = (text) => text
const asNumber: Decoder = (text) => parseNumber(text) ?? text
const asInteger: Decoder = (text) => (text.length < 16 ? Number(text) : asNumber(text))
const asBase64: Decoder = (text) => Buffer.from(text.slice(2), "hex").toString("base64")

export const asMidnight: Decoder = (text) => text.replace(/^\d+-\d\d-\d\d/, "$&T00:00:00Z")

/** `2024-05-06 07:08:09.5+00` becomes `2024-05-06T07:08:09.5Z`. An era stays at the end; `infinity` stays as it is. */
const asTimestamp =
  (zoneLength: number): Decoder =>
  (text) => {
    const space = text.indexOf(" ")
    if (space < 0) return text
    const era = text.endsWith("C") ? " BC" : ""
    return `${text.slice(0, space)}T${text.slice(space + 1, text.length - era.length - zoneLength)}Z${era}`
  }

/** Where a type has two exact forms, as a number has, the collection's schema chooses: `string` gets the text. */
export function decoderFor(type: PostgresType, shape: Shape): Decoder {
  const wantsText = kindOf(shape) === "string"
  const admitsText = shape.types.has("string")
  const money = type.element?.money
  if (money !== undefined && money.places !== C_MONEY.places && wantsText)
    return (text) => mapItems(text, (item) => amountIn(item, money.places))
  if (type.element !== undefined) {
    return wantsText ? asText : arrayDecoder(decoderFor(type.element, itemsOf(shape)), type.element.delimiter)
  }
  switch (type.builtIn) {
    case "bool":
      return (text) => text === "t"
    case "int2":
    case "int4":
    case "int8":
    case "oid":
      return wantsText ? asText : asInteger
    case "numeric":
      return admitsText ? asText : asNumber
    case "money": {
      const { places } = type.money ?? C_MONEY
      return places === C_MONEY.places && admitsText
        ? asText
        : (text) => (admitsText ? asText : asNumber)(amountIn(text, places))
    }
    case "float4":
    case "float8":
      // JSON has no NaN, infinity or negative zero, so those stay text.
      return wantsText
        ? asText
        : (text) => (/^-?[IN]/.test(text) || (text === "-0" && admitsText) ? text : Number(text) + 0)
    case "json":
    case "jsonb":
      return wantsText ? asText : parseJson
    case "bytea":
      return asBase64
    case "varbyte":
      return (text) => Buffer.from(text.replace(/^\\x/, ""), "hex").toString("base64")
    case "date":
      return shape.facts.format === "date-time" ? asMidnight : asText
    case "timetz":
      return (text) => text.replace(/[+-]\d\d$/, "$&:00")
    case "timestamp":
      return asTimestamp(0)
    case "timestamptz":
      return asTimestamp("+00".length)
    default:
      return asText
  }
}

/** Rewrites each item in the text of an array whose items have no quotes or backslashes in them. */
export const mapItems = (text: string, rewrite: (item: string) => string): string =>
  text.replace(/(?<=[{,])(?:"([^"]*)"|([^{},"]+))(?=[,}])/g, (whole, quoted?: string, bare = "") =>
    /^\s*null\s*$/i.test(bare) ? whole : `"${rewrite(quoted ?? bare.trim())}"`,
  )

function itemsOf(shape: Shape): Shape {
  const items = shape.items ?? ANY_SHAPE
  return kindOf(items) === "array" ? itemsOf(items) : items
}

function arrayDecoder(decodeItem: Decoder, delimiter: string): Decoder {
  return (text) => {
    // A JSON array cannot say that its first index is not 1, so `[0:1]={a,b}` stays text.
    if (!text.startsWith("{")) return text
    let at = 0
    const readQuoted = (): string => {
      const start = ++at
      while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1
      return text.slice(start, at++).replace(/\\(.)/gs, "$1")
    }
    const readItem = (): Json => {
      if (text[at] === '"') return decodeItem(readQuoted())
      if (text[at] !== "{") {
        const start = at
        while (text[at] !== delimiter && text[at] !== "}") at++
        const item = text.slice(start, at)
        return item === "NULL" ? null : decodeItem(item)
      }
      const items: Array<Json> = []
      if (text[at + 1] === "}") at++
      while (text[at++] !== "}") items.push(readItem())
      return items
    }
    return readItem()
  }
}
