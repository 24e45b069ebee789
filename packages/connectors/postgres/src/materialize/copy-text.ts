import { Decimal, excerpt, isArray, isObject, type Json, kindOf, type Shape, stringifyJson } from "@tailrace/documents"
import { type MoneyFormat, spellAmount } from "../money.js"
import { mapItems } from "../values.js"
import type { SizedType } from "./column-fit.js"
import { type LossCheck, lossCheck, nanosecondCheck } from "./rounding.js"

/** Writes a value as one field of COPY's text format. Throws if the column could not hold it unchanged. */
export type FieldEncoder = (value: Json | undefined) => string

export interface EncoderOptions {
  readonly replacesNul: boolean
  /** Called for a time that is finer than any column could hold. */
  readonly onNanoseconds: () => void
}

const NULL = "\\N"
const ESCAPES: Readonly<Record<string, string>> = { "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" }
// biome-ignore lint/suspicious/noControlCharactersInRegex: NUL is what it looks for
const NEEDS_CARE = /[\\\n\r\t\u0000\ud800-\udfff]/

function escapeText(text: string, replacesNul: boolean): string {
  if (!NEEDS_CARE.test(text)) return text
  if (text.includes("\0") && !replacesNul)
    throw new Error("holds a NUL character, which Postgres cannot store as text (see the option nulCharacters)")
  if (!text.isWellFormed()) throw new Error("holds half a surrogate pair, which UTF-8 cannot encode")
  return text.replaceAll("\0", "\ufffd").replace(/[\\\n\r\t]/g, (character) => ESCAPES[character] as string)
}

/** The encoder goes by the column's real type, so that it also fits a table that someone else made. */
export function fieldEncoder(type: SizedType, shape: Shape, options: EncoderOptions): FieldEncoder {
  const isJsonText = kindOf(shape) === "string" && shape.facts.contentMediaType === "application/json"
  const toText = textEncoder(type, isJsonText, options)
  if (toText === plainText) {
    return (value) => {
      if (typeof value === "string") return escapeText(value, options.replacesNul)
      if (typeof value === "number") return `${value}`
      return value === undefined || value === null ? NULL : escapeText(plainText(value), options.replacesNul)
    }
  }
  return (value) => (value === undefined || value === null ? NULL : escapeText(toText(value), options.replacesNul))
}

const plainText = (value: Json): string =>
  typeof value === "string" ? value : isArray(value) || isObject(value) ? stringifyJson(value) : String(value)

function textEncoder(type: SizedType, isJsonText: boolean, options: EncoderOptions): (value: Json) => string {
  const { element, builtIn = "", modifier } = type
  if (element !== undefined) return arrayEncoder({ ...element, modifier }, options)
  if (builtIn === "json" || builtIn === "jsonb") {
    const toText = isJsonText ? plainText : stringifyJson
    if (builtIn === "json" || !options.replacesNul) return toText
    return (value) => toText(value).replace(/\\(?:u0000|.)/g, (escaped) => (escaped === "\\u0000" ? "\ufffd" : escaped))
  }
  if (builtIn === "bytea") return byteaText
  const check = lossCheck(type)
  if (type.money !== undefined) return moneyEncoder(type.money, check)
  const tooFine = nanosecondCheck(type)
  if (check === undefined && tooFine === undefined) return plainText
  return (value) => {
    const text = plainText(value)
    const isExactNumber = typeof value === "bigint" || value instanceof Decimal
    const loss = isExactNumber && builtIn === "float8" && !isDouble(value) ? "round" : check?.(text)
    if (loss !== undefined) throw changedBy(value, loss)
    if (tooFine?.(text)) options.onNanoseconds()
    return text
  }
}

const changedBy = (value: Json, loss: string): Error =>
  new Error(`is ${excerpt(value)}, which its column would ${loss}`)

const isDouble = (value: bigint | Decimal): boolean => {
  const double = Number(value.toString())
  return Number.isFinite(double) && Decimal.from(double).compare(Decimal.from(value)) === 0
}

const moneyEncoder =
  (format: MoneyFormat, check: LossCheck | undefined) =>
  (value: Json): string => {
    const text = plainText(value)
    const spelled = spellAmount(text, format)
    const loss = spelled === undefined ? check?.(text) : undefined
    if (loss !== undefined) throw changedBy(value, loss)
    return spelled ?? text
  }

function byteaText(value: Json): string {
  const text = plainText(value)
  // Node's decoder passes over what it does not understand.
  if (/[^\w+/=\s-]|=[^=\s]/.test(text)) throw new Error("is not base64, which a bytea column needs")
  return `\\x${Buffer.from(text, "base64").toString("hex")}`
}

/** A string is taken to be an array's text already. */
function arrayEncoder(element: SizedType, options: EncoderOptions): (value: Json) => string {
  const itemText = textEncoder(element, false, options)
  const holdsJson = element.builtIn === "json" || element.builtIn === "jsonb"
  const list = (items: ReadonlyArray<Json>): string => `{${items.map(item).join(element.delimiter)}}`
  const item = (value: Json): string => {
    if (value === null) return "NULL"
    return isArray(value) && !holdsJson ? list(value) : `"${itemText(value).replace(/["\\]/g, "\\$&")}"`
  }
  // Floats are left out: a mirror's vectors come as text, and checking them would take longer than all the rest.
  const check = element.builtIn?.startsWith("float") ? undefined : lossCheck({ ...element, element })
  const tooFine = nanosecondCheck({ ...element, element })
  return (value) => {
    if (isArray(value)) return list(value)
    const text = plainText(value)
    if (element.money !== undefined) return mapItems(text, itemText)
    const loss = check?.(text)
    if (loss !== undefined) throw changedBy(value, loss)
    if (tooFine?.(text)) options.onNanoseconds()
    return text
  }
}
