import { excerpt, type Json } from "@tailrace/documents"
import { Blocked, suggest } from "@tailrace/pipeline"
import type { ColumnType, Reading } from "../options.js"
import { type Column, placeIn } from "../table.js"
import { converterFor } from "./convert.js"
import { CENTURY_PIVOT, type DateOrder } from "./dates.js"
import { type DecimalMark, readNumber } from "./numbers.js"
import type { Profile, Readings, Witness } from "./profile.js"
import { NULLS_AMONG_VALUES } from "./words.js"

export interface TypedColumn extends Column {
  readonly warning?: string | undefined
  /** Throws a `Blocked` for a cell that does not fit a type which was given rather than inferred. */
  convert(cell: string, line: number): Json
}

/** What the file as a whole says about its columns. */
export interface Evidence {
  readonly file: string
  readonly profiles: ReadonlyArray<Profile>
  /** Semicolons separate the cells, as they do where a decimal comma is usual. */
  readonly isContinental: boolean
}

export const givenType = ({ types = {} }: Reading, column: string): ColumnType | undefined =>
  Object.hasOwn(types, column) ? types[column] : types["*"]

export function checkGivenTypes(file: string, names: ReadonlyArray<string>, { types = {} }: Reading): void {
  const unknown = Object.keys(types).find((name) => name !== "*" && !names.includes(name))
  if (unknown === undefined || names.length === 0) return
  const remedy = suggest(unknown, names, `Its columns are ${names.join(", ")}.`)
  throw new Blocked({ place: file, message: `a type is given for ${unknown}, but it has no such column`, remedy })
}

/** Settles a column's type and spelling, or throws if only a person can. */
export function decideColumn(name: string, profile: Profile, evidence: Evidence, reading: Reading): TypedColumn {
  const { file, profiles } = evidence
  const { spell, nulls, defaultOffset } = reading
  const given = givenType(reading, name)
  const expected = given === undefined ? reading.expected?.(name) : undefined
  const fault = ({ text, line }: Witness, message: string, remedy: string): Blocked =>
    new Blocked({ place: placeIn(file, line, name), message: `${excerpt(text, 60)} ${message}`, remedy })
  const asText = `or ${spell("types", `${name}=text`)} to keep it as written.`

  const sound = profiles.filter((other) => (other.misfit ?? other.code ?? other.phone) === undefined)
  const marks = settle(
    profile.marks,
    sound.map((other) => other.marks),
  )
  const orders = settle(
    profile.orders,
    sound.map((other) => other.orders),
  )
  const [mark = "point"] = marks
  const [order = "dmy"] = orders
  const inferred = profile.type(mark)
  const type = given ?? expected?.type ?? (typeof inferred === "string" ? inferred : "text")
  const isNumber = type === "integer" || type === "decimal"
  const isMoment = type === "date" || type.startsWith("timestamp")

  const number = profile.marks.disputed
  // Read with a point, 1.234 stays as it is written, so only a sign of the other convention casts doubt on it.
  if (isNumber && number && marks.length > 1 && (evidence.isContinental || !profile.isAsWritten)) {
    const [point, comma] = (["point", "comma"] as const).map(
      (way: DecimalMark) => `${spell("decimal", way)} for ${readNumber(number.text, way)}`,
    )
    throw fault(
      number,
      "may have a fraction or thousands, and no other value tells which",
      `Give ${point}, ${comma}, ${asText}`,
    )
  }
  if (isMoment && profile.orders.disputed && orders.length > 1) {
    const [dayFirst, monthFirst] = (["dmy", "mdy"] as const).map((way: DateOrder) => spell("dateOrder", way))
    const message = "may be day-first or month-first, as may every date in the column"
    throw fault(profile.orders.disputed, message, `Give ${dayFirst} or ${monthFirst}, ${asText}`)
  }
  if (isNumber && expected && profile.code) {
    const remedy = `${expected.remedy} To take it as a number, give ${spell("types", `${name}=${type}`)}.`
    throw fault(profile.code, `would not stay as written in ${expected.by}, which holds numbers`, remedy)
  }

  const read = converterFor(type, { mark, order, defaultOffset })
  const convert = (cell: string, line: number): Json => {
    const value = read(cell)
    if (value !== undefined) return value
    const text = cell.trim()
    if (text === "" || (nulls?.includes(text) ?? NULLS_AMONG_VALUES.test(text))) return null
    const trimmed = read(text)
    if (trimmed !== undefined) return trimmed
    const remedy = `Correct the file, or give ${spell("nulls", text)} if it stands for null.`
    if (expected === undefined) throw fault({ text, line }, `is not of the type ${type}`, remedy)
    throw fault(
      { text, line },
      `is not of the type ${type}, which ${expected.by} holds`,
      `${remedy} ${expected.remedy}`,
    )
  }

  const isInferred = given === undefined && expected === undefined
  const reason = isInferred && typeof inferred !== "string" && profile.fitting > 0 ? inferred : undefined
  const { shortYear } = profile
  const remarks = [
    reason && `line ${reason.line} has ${excerpt(reason.text, 30)}`,
    isNumber && mark === "comma" && "decimal comma",
    isMoment && (profile.orders.isNarrowed || profile.orders.disputed) && ORDERS[order],
    type === "timestamptz" && profile.zoneless && `offset ${defaultOffset ?? "Z"} where none is given`,
  ]
  const years = `${1900 + CENTURY_PIVOT} to ${1999 + CENTURY_PIVOT}`
  const warning = isMoment && shortYear ? `column ${name} has two-digit years, which are read as ${years}` : undefined
  return { name, type, remark: remarks.filter(Boolean).join(", ") || undefined, warning, convert }
}

const ORDERS = { dmy: "day first", mdy: "month first", ymd: "year first" }

/** A column that leaves a choice follows the file's other columns, if those that leave none all agree. */
function settle<Way extends string>(own: Readings<Way>, all: ReadonlyArray<Readings<Way>>): ReadonlyArray<Way> {
  const proven = new Set(all.filter((other) => other.isNarrowed).flatMap((other) => other.ways))
  return own.ways.length > 1 && own.disputed !== undefined && proven.size === 1 ? [...proven] : own.ways
}
