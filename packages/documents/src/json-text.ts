import { randomUUID } from "node:crypto"
import { Decimal, parseNumber } from "./decimal.js"
import { DocumentError } from "./errors.js"
import { isArray, isObject, type Json } from "./json.js"

/** A double holds any 15 digits within two-digit exponents; only longer numbers need the slow path. */
const MAY_HOLD_LONG_NUMBER = /(?:^|[:,[])\s*-?\d(?:[\d.]{15}|[\d.]*[eE][+-]?\d{3})/

/** Surely past 2^53. */
const LONG_INTEGER = /^-?[1-9]\d{16,}$/

/** Stands before a number's text while it passes through `JSON.parse` as a string. Input cannot guess it. */
const MARK = `${randomUUID()}:`

/** Parses JSON without changing any number. Throws for bad text. */
export function parseJson(text: string): Json {
  try {
    const rounded = JSON.parse(text) as Json
    return MAY_HOLD_LONG_NUMBER.test(text) ? (JSON.parse(markLongNumbers(text), reviveNumber) as Json) : rounded
  } catch (error) {
    if (error instanceof SyntaxError) throw new DocumentError("invalidJson", `is not valid JSON: ${error.message}`)
    if (error instanceof RangeError) throw new DocumentError("tooDeep", "is nested too deeply")
    throw error
  }
}

/** Expects valid JSON. */
function markLongNumbers(text: string): string {
  const token = /"|-?\d[\d.eE+-]*/g
  let marked = ""
  let copied = 0
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    if (match[0] === '"') token.lastIndex = endOfString(text, match.index)
    else if (MAY_HOLD_LONG_NUMBER.test(match[0])) {
      marked += `${text.slice(copied, match.index)}"${MARK}${match[0]}"`
      copied = token.lastIndex
    }
  }
  return marked + text.slice(copied)
}

function endOfString(text: string, openingQuote: number): number {
  let at = openingQuote + 1
  while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1
  return at + 1
}

function reviveNumber(_name: string, value: unknown): unknown {
  if (typeof value !== "string" || !value.startsWith(MARK)) return value
  const number = parseNumber(value.slice(MARK.length))
  if (number === undefined) throw new DocumentError("invalidJson", "holds a number of more than 150,000 digits")
  return number
}

/** Writes JSON that `parseJson` reads back as the same value. */
export const stringifyJson = (value: Json): string => stringifyPlain(value) ?? stringifyExact(value)

/** Opens stored text that needs the exact parser. Being white space, it leaves the text valid JSON. */
const EXACT = " "

/** JSON for our own storage. The writer knows which parser it needs, so `decodeStored` need not search it. */
export const encodeStored = (value: Json): string => stringifyPlain(value) ?? EXACT + stringifyExact(value)

export const decodeStored = (text: string): Json => (text.startsWith(EXACT) ? parseJson(text) : JSON.parse(text))

function holdsExact(value: Json): boolean {
  if (typeof value !== "object" || value === null) return typeof value === "bigint"
  return value instanceof Decimal || (isArray(value) ? value : Object.values(value)).some(holdsExact)
}

/**
 * Replaces each value that needs the exact parser by its text, and gives their places. So one long number does not put
 * all its neighbours on the slow path.
 */
export function setAsideExact(values: Array<Json>): Array<number> {
  const places: Array<number> = []
  for (let at = 0; at < values.length; at++) {
    if (!holdsExact(values[at] as Json)) continue
    places.push(at)
    values[at] = stringifyExact(values[at] as Json)
  }
  return places
}

export function restoreExact(values: Array<Json>, places: ReadonlyArray<number>): void {
  for (const at of places) {
    const text = values[at] as string
    values[at] = LONG_INTEGER.test(text) ? BigInt(text) : parseJson(text)
  }
}

/** The native fast path, or `undefined` for a value that holds a `bigint` or a `Decimal`. */
function stringifyPlain(value: Json): string | undefined {
  if (typeof value === "bigint") return undefined
  try {
    return JSON.stringify(value)
  } catch {
    return undefined
  }
}

function stringifyExact(value: Json): string {
  if (typeof value === "bigint" || value instanceof Decimal) return value.toString()
  // Written in full, a large double would read back as a `bigint`.
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) return value.toExponential()
  if (isArray(value)) return `[${value.map(stringifyExact).join(",")}]`
  if (!isObject(value)) return JSON.stringify(value)
  const members = Object.entries(value).map(([name, child]) => `${JSON.stringify(name)}:${stringifyExact(child)}`)
  return `{${members.join(",")}}`
}

/** A value as it appears in a message: its JSON, cut short. */
export function excerpt(value: Json, length = 120): string {
  const text = stringifyJson(value)
  return text.length > length ? `${text.slice(0, length)}…` : text
}
