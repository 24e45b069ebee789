/** Settles how a column's numbers and dates are spelled. Only its own values and the options decide that. */
import { excerpt } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { ColumnType, Reading } from "../options.js"
import { placeIn } from "../table.js"
import type { Spelling } from "./convert.js"
import { CENTURY_PIVOT } from "./dates.js"
import { readNumber } from "./numbers.js"
import { familyOfType, type Profile } from "./profile.js"
import type { Witness } from "./readings.js"

/** One column of a file, after the first pass. */
export interface Subject {
  readonly file: string
  readonly name: string
  readonly profile: Profile
  readonly reading: Reading
  /** What the rest of the file says of decimal commas. That can stop a read or warn, but never chooses a spelling. */
  readonly decimalCommas: "likely" | "possible" | undefined
}

export const faultAt = ({ file, name }: Subject, { text, line }: Witness, message: string, remedy: string): Blocked =>
  new Blocked({ place: placeIn(file, line, name), message: `${excerpt(text, 60)} ${message}`, remedy })

/** The option that gives this column a type, and keeps the types that are given already. */
export const spellType = ({ name, reading }: Subject, type: ColumnType): string =>
  reading.spell("types", { ...reading.types, [name]: type })

/** Throws if the column allows two spellings that give different values. */
export function spellingOf(subject: Subject, type: ColumnType): Spelling {
  const { profile, reading } = subject
  const family = familyOfType(type)
  if (family === "number") checkDecimalMark(subject)
  if (family === "moment") checkDateOrder(subject)
  const [[mark = "point"], [order = "dmy"]] = [profile.marks.ways, profile.orders.ways]
  return { mark, order, defaultOffset: reading.defaultOffset }
}

/** The option that keeps a column as written, unless the place that it goes to would not take text. */
function asText(subject: Subject): string | undefined {
  const { type = "text" } = subject.reading.expected?.(subject.name) ?? {}
  return type === "text" ? `${spellType(subject, "text")} to keep it as written` : undefined
}

const giveOneOf = (choices: ReadonlyArray<string>, subject: Subject): string =>
  `Give ${[choices.join(" or "), asText(subject)].filter(Boolean).join(", or ")}.`

function checkDecimalMark(subject: Subject): void {
  const { profile, reading, decimalCommas } = subject
  const number = profile.marks.dispute("point", "comma")
  // Read with a point, 1.234 stays as it is written, so only a sign of the other convention casts doubt on it.
  if (number === undefined || !(decimalCommas === "likely" || profile.commas.count > 0)) return
  const choices = (["point", "comma"] as const).map(
    (mark) => `${reading.spell("decimal", mark)} for ${readNumber(number.text, mark)}`,
  )
  const message = "may have a fraction or thousands, and no other value in the column tells which"
  throw faultAt(subject, number, message, giveOneOf(choices, subject))
}

export const ORDERS = { dmy: "day first", mdy: "month first", ymd: "year first" }

function checkDateOrder(subject: Subject): void {
  const { profile, reading } = subject
  const { orders, years } = profile
  const date = orders.dispute("dmy", "mdy") ?? (years.mayWellBeFirst ? yearFirstDispute(profile) : undefined)
  if (date === undefined) return
  const message = `may be ${orders.ways.map((way) => ORDERS[way]).join(" or ")}, as may every date in the column`
  const choices = orders.ways.map((way) => reading.spell("dateOrder", way))
  throw faultAt(subject, date, message, giveOneOf(choices, subject))
}

const yearFirstDispute = ({ orders }: Profile): Witness | undefined =>
  orders.dispute("dmy", "ymd") ?? orders.dispute("mdy", "ymd")

/** What had to be assumed of a column's spelling. */
export function spellingWarnings(subject: Subject, type: ColumnType, spelling: Spelling): Array<string> {
  const family = familyOfType(type)
  return family === "number"
    ? numberWarnings(subject)
    : family === "moment"
      ? dateWarnings(subject, type, spelling)
      : []
}

function numberWarnings({ name, profile, reading, decimalCommas }: Subject): Array<string> {
  const number = decimalCommas && profile.marks.dispute("point", "comma")
  if (number === undefined) return []
  const choices = `${reading.spell("decimal", "comma")}, or else ${reading.spell("decimal", "point")}`
  return [`column ${name} is read with a decimal point; if ${excerpt(number.text, 30)} has thousands, give ${choices}`]
}

function dateWarnings(subject: Subject, type: ColumnType, { order }: Spelling): Array<string> {
  const { name, profile, reading } = subject
  const years = `${1900 + CENTURY_PIVOT} to ${1999 + CENTURY_PIVOT}`
  const keeping = asText(subject)
  const yearFirst = yearFirstDispute(profile)
  return [
    yearFirst &&
      `column ${name} is read ${ORDERS[order]}; if ${excerpt(yearFirst.text, 30)} starts with the year, give ${reading.spell("dateOrder", "ymd")}`,
    profile.shortYear &&
      `column ${name} has two-digit years, which are read as ${years}${keeping === undefined ? "" : `; give ${keeping}`}`,
    type === "timestamptz" &&
      profile.zoneless &&
      reading.defaultOffset === undefined &&
      `column ${name} has times without an offset, which are read as UTC; give ${reading.spell("defaultOffset", "Z")} or their real offset`,
  ].filter((warning) => typeof warning === "string")
}
