import {
  Decimal,
  holdsNumbers,
  isNumeric,
  type Json,
  kindOf,
  type Numeric,
  type Shape,
  stringifyJson,
} from "@tailrace/documents"

export type SqlValue = null | number | bigint | string | Buffer

/** Gives what to bind for a value. Throws if the column would not hold it unchanged. */
export type ValueEncoder = (value: Json | undefined) => SqlValue

/** What SQLite converts a column's values to, which follows from the words in its declared type. */
export type Affinity = "integer" | "text" | "none" | "real" | "numeric"

export function affinityOf(type: string): Affinity {
  if (/INT/i.test(type)) return "integer"
  if (/CHAR|CLOB|TEXT/i.test(type)) return "text"
  if (type === "" || /BLOB/i.test(type)) return "none"
  return /REAL|FLOA|DOUB/i.test(type) ? "real" : "numeric"
}

/** Decoding a key could make two of its spellings one value. */
export const isBinary = (shape: Shape, isKey: boolean): boolean =>
  !isKey && kindOf(shape) === "string" && shape.facts.contentEncoding === "base64"

export function fieldEncoder(shape: Shape, isKey: boolean, affinity: Affinity, holdsJson: boolean): ValueEncoder {
  const isNumber = holdsNumbers(shape)
  const encode = valueEncoder(affinity, isNumber)
  if (!holdsJson && isBinary(shape, isKey))
    return (value) => (typeof value === "string" ? Buffer.from(value, "base64") : null)
  if (!holdsJson && (kindOf(shape) !== "mixed" || isNumber)) return encode
  return (value) => (value === undefined || value === null ? null : encode(stringifyJson(value)))
}

const LONE_SURROGATE = /\p{Cs}/u

/** `textIsNumber` says that a string stands for a number, so that only its value need be kept. */
export function valueEncoder(affinity: Affinity, textIsNumber: boolean): ValueEncoder {
  const keepsText = affinity === "text" || affinity === "none"
  return (value) => {
    if (value === undefined || value === null) return null
    if (typeof value === "boolean") return value ? 1n : 0n
    if (isNumeric(value)) return encodeNumber(value, affinity)
    if (typeof value !== "string") return stringifyJson(value)
    if (LONE_SURROGATE.test(value)) throw new Error("holds half of a surrogate pair, which UTF-8 cannot store")
    const number = keepsText ? undefined : Decimal.parse(value.trim())?.simplify()
    if (number === undefined) return value
    if (textIsNumber || number.toString() === value) return encodeNumber(number, affinity)
    throw new Error(`is the text "${value}", which a column of ${affinity} affinity would turn into a number`)
  }
}

function encodeNumber(value: Numeric, affinity: Affinity): SqlValue {
  if (affinity === "text") return value.toString()
  if (typeof value === "number") return value
  if (typeof value === "bigint" && BigInt.asIntN(64, value) === value && affinity !== "real") return value
  if (affinity === "none") return value.toString()
  const double = Number(value.toString())
  if (Number.isFinite(double) && Decimal.from(double).compare(Decimal.from(value)) === 0) return double
  throw new Error(`is ${value.toString()}, which a column of ${affinity} affinity would round`)
}
