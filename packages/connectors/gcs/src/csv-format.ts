import {
  Decimal,
  type Document,
  holdsNumbers,
  isNumeric,
  type Json,
  kindOf,
  type Projection,
  stringifyJson,
} from "@tailrace/documents"
import type { FileOptions } from "./config.js"

export type Dialect = Pick<FileOptions, "delimiter" | "nullString" | "header" | "formulas">

export interface CsvFormat {
  /** The first line of every file, or nothing if files have no header. */
  readonly header: string
  line(document: Document): string
}

const LINE_END = "\r\n"

/** Text that already has apostrophes before such a start gets one more, so that escaping can be undone. */
const FORMULA = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/
const NEGATIVE_NUMBER = /^-\d+(?:\.\d+)?(?:[eE][+-]?\d+)?$/
const NEEDS_QUOTES = /["\r\n]|^\s|\s$/

function withoutExponent(value: number | bigint | Decimal): string {
  const text = value.toString()
  return text.includes("e") ? Decimal.from(value).toString() : text
}

/** Writes documents as the lines of RFC 4180, one column a projection. */
export function csvFormat(columns: ReadonlyArray<Projection>, dialect: Dialect): CsvFormat {
  const { delimiter, nullString, header, formulas } = dialect
  const quoted = (text: string): string =>
    text === "" || text === nullString || text.includes(delimiter) || NEEDS_QUOTES.test(text)
      ? `"${text.replaceAll('"', '""')}"`
      : text
  const asText = (text: string): string =>
    quoted(formulas === "escape" && FORMULA.test(text) && !NEGATIVE_NUMBER.test(text) ? `'${text}` : text)

  const cells = columns.map(({ extract, shape }) => {
    const isNumber = holdsNumbers(shape)
    // Where types are mixed, only JSON tells "1" from 1.
    const isJson = !isNumber && kindOf(shape) === "mixed"
    return (document: Document): string => {
      const value: Json = extract(document) ?? null
      if (value === null) return nullString
      if (isNumeric(value)) return quoted(withoutExponent(value))
      if (typeof value !== "string" || isJson) return quoted(stringifyJson(value))
      return isNumber ? quoted(value) : asText(value)
    }
  })
  return {
    header: header ? columns.map(({ field }) => asText(field)).join(delimiter) + LINE_END : "",
    line: (document) => cells.map((cell) => cell(document)).join(delimiter) + LINE_END,
  }
}
