import { Decimal, type Json, parseJson } from "@tailrace/documents"
import type { ColumnType } from "../options.js"
import { type DateOrder, PLAIN_DATE, PLAIN_INSTANT, PLAIN_TIMESTAMP, readMoment, readTime } from "./dates.js"
import { type DecimalMark, PLAIN_INTEGER, readNumber } from "./numbers.js"
import { readBoolean } from "./words.js"

/** Reads a cell as its column's type, or gives `undefined` if that would change it. */
export type Converter = (text: string) => Json | undefined

export interface Spelling {
  readonly mark: DecimalMark
  readonly order: DateOrder
  readonly defaultOffset: string | undefined
}

export function converterFor(type: ColumnType, { mark, order, defaultOffset }: Spelling): Converter {
  switch (type) {
    case "text":
      return unwrapped
    case "integer":
      return (text) => (PLAIN_INTEGER.test(text) ? Number(text) : wholeNumber(readNumber(text, mark)))
    case "decimal":
      return (text) => readNumber(text, mark)
    case "boolean":
      return readBoolean
    case "time":
      return readTime
    case "date":
      return (text) => {
        if (PLAIN_DATE.test(text)) return text
        const moment = readMoment(text, order)
        return moment?.offset === undefined && !/[1-9]/.test(moment?.time ?? "") ? moment?.date : undefined
      }
    case "timestamp":
      return (text) => {
        if (PLAIN_TIMESTAMP.test(text)) return withT(text)
        const moment = readMoment(text, order)
        return moment && moment.offset === undefined ? `${moment.date}T${moment.time ?? MIDNIGHT}` : undefined
      }
    case "timestamptz":
      return (text) => {
        if (PLAIN_INSTANT.test(text)) return withFullOffset(withT(text))
        const moment = readMoment(text, order)
        return moment && `${moment.date}T${moment.time ?? MIDNIGHT}${moment.offset ?? defaultOffset ?? "Z"}`
      }
    case "json":
      return (text) => {
        try {
          return parseJson(text)
        } catch {
          return undefined
        }
      }
  }
}

const MIDNIGHT = "00:00:00"

const withT = (text: string): string => (text[10] === "T" ? text : `${text.slice(0, 10)}T${text.slice(11)}`)

function withFullOffset(text: string): string {
  if (text.endsWith("Z")) return text
  if (text.at(-3) === ":") return text.endsWith("+00:00") || text.endsWith("-00:00") ? `${text.slice(0, -6)}Z` : text
  return text.endsWith("00") ? `${text.slice(0, -3)}Z` : `${text}:00`
}

/** Exports write ="007" to keep a spreadsheet from dropping the zeros. */
const unwrapped = (text: string): string => (text[0] === "=" && /^="[^"]*"$/.test(text) ? text.slice(2, -1) : text)

function wholeNumber(text: string | undefined): Json | undefined {
  const number = text === undefined ? undefined : Decimal.parse(text)?.simplify()
  return typeof number === "bigint" || Number.isInteger(number) ? number : undefined
}
