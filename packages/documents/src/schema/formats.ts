import type { Format } from "ajv"
import { fullFormats } from "ajv-formats/dist/formats.js"
import { Decimal } from "../decimal.js"
import { isMultipleOf } from "./exact-numbers.js"
import { compilePattern } from "./patterns.js"

/** Dates that Postgres has and RFC 3339 lacks. They pass as Postgres spells them, since no value may be replaced. */
const BEYOND_RFC_3339 = /^-?infinity$|^\d{4,}-\d\d-\d\d(?:T[\d:.]+Z)? BC$|^\d{5,}-\d\d-\d\d(?:T[\d:.]+Z)?$/

/** Settles the common case at a fraction of the full check's cost: UTC, and a day that the month has in every year. */
const PLAIN_DATE_TIME =
  /^\d{4}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30))T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?Z$/

function standard(name: "date" | "date-time" | "iso-time"): (text: string) => boolean {
  return (fullFormats[name] as { validate: (text: string) => boolean }).validate
}

const isDate = standard("date")
const isDateTime = standard("date-time")
const isTime = standard("iso-time")

const ATOM = String.raw`[\w!#$%&'*+/=?^\x60{|}~\P{ASCII}\-]+`
const LABEL = String.raw`[\p{L}\p{N}](?:[\p{L}\p{N}\-]*[\p{L}\p{N}])?`

/** RFC 5321's mailbox: its local part may be quoted, and its host may be one label or an address in brackets. */
const EMAIL = new RegExp(
  String.raw`^(?:${ATOM}(?:\.${ATOM})*|"(?:[^"\\]|\\.)*")@(?:${LABEL}(?:\.${LABEL})*|\[(?:IPv6:[\da-fA-F:.]+|[\d.]+)\])$`,
  "u",
)

/** Pairs of digits parted by colons or hyphens, groups of four parted by dots, or the digits alone. */
const macAddress = (bytes: number): RegExp =>
  new RegExp(`^(?:XX(?:[:-]XX){${bytes - 1}}|X{4}(?:\\.?X{4}){${bytes / 2 - 1}})$`.replaceAll("X", "[\\da-f]"), "i")

/** Any spelling of a whole number, such as `7.0` or `1e3`. */
function isInteger(text: string): boolean {
  if (/^[+-]?\d+$/.test(text)) return true
  const number = Decimal.parse(text)
  return number !== undefined && isMultipleOf(number, 1)
}

function isPattern(text: string): boolean {
  try {
    return compilePattern(text) instanceof RegExp
  } catch {
    return false
  }
}

export const formats: Record<string, Format> = {
  ...fullFormats,
  email: EMAIL,
  regex: isPattern,
  date: (text) => isDate(text) || BEYOND_RFC_3339.test(text),
  "date-time": (text) => PLAIN_DATE_TIME.test(text) || isDateTime(text) || BEYOND_RFC_3339.test(text),
  time: (text) => isTime(text) || text.startsWith("24:00:00"),
  integer: isInteger,
  number: /^(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|NaN|-?Infinity)$/,
  macaddr: macAddress(6),
  macaddr8: macAddress(8),
}

/** As JSON Schema has it, every text has a format that is not known. */
export function hasFormat(name: string, text: string): boolean {
  const format = Object.hasOwn(formats, name) ? formats[name] : undefined
  const isDefinition = typeof format === "object" && "validate" in format
  if (isDefinition && format.type === "number") return true
  const check: unknown = isDefinition ? format.validate : format
  return check instanceof RegExp ? check.test(text) : typeof check !== "function" || check(text) === true
}
