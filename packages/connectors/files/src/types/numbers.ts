export type DecimalMark = "point" | "comma"

const grouped = (separators: string, mark: string): RegExp =>
  new RegExp(
    String.raw`^([-+−]?)(\d*|[1-9]\d{0,2}([${separators} \u00a0\u202f'’])\d{3}(?:\3\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:${mark}(\d+))?([eE][-+]?\d{1,3})?$`,
  )

const SPELLINGS = { point: grouped(",", "\\."), comma: grouped(".", ",") }

/** (12.50) and 12.50-. Without cents, the one may be a footnote and the other half a range. */
const ACCOUNTANTS_NEGATIVE = /^(?:\((\d[^()]*[.,]\d\d)\)|(\d.*[.,]\d\d)-)$/

/** Most numbers are spelled so: no sign but minus, no padding, and short enough for a double. */
export const PLAIN_INTEGER = /^(?:0|-?[1-9]\d{0,14})$/
export const PLAIN_DECIMAL = /^-?(?:0|[1-9]\d*)\.\d+$/

/** No database holds a longer one, and the patterns would run out of stack. */
export const LONGEST_NUMBER = 131_072

/** A number as JSON would spell it, its scale kept, or `undefined` if the text is none under this mark. */
export function readNumber(text: string, mark: DecimalMark): string | undefined {
  if (text.length > LONGEST_NUMBER) return undefined
  if (mark === "point" && PLAIN_DECIMAL.test(text)) return text
  const [, bracketed, beforeMinus] = ACCOUNTANTS_NEGATIVE.exec(text) ?? []
  if (bracketed ?? beforeMinus) return readNumber(`-${bracketed ?? beforeMinus}`, mark)
  const [, sign, whole = "", , fraction, exponent = ""] = SPELLINGS[mark].exec(text) ?? []
  if ((whole === "" && fraction === undefined) || (mark === "comma" && whole.includes(","))) return undefined
  const digits = whole.replace(/\D/g, "").replace(/^0+(?=\d)/, "") || "0"
  return `${sign === "" || sign === "+" ? "" : "-"}${digits}${fraction === undefined ? "" : `.${fraction}`}${exponent}`
}

/** It could be read as a number, but would not be the same afterwards: 007, +4930123456, 12E3. */
export const isCode = (text: string): boolean => /^[-+−]?0\d|^\+\d{7,}$|^\d+[eE]\d+$/.test(text)

/** 192.168.178.101 is spelled like a number with its thousands set apart. */
export const isAddress = (text: string): boolean => /^\d{1,3}(?:\.(?:1\d\d|2[0-4]\d|25[0-5])){3}$/.test(text)

/** 612 345 678 and 22.345.678 may be phone numbers. */
export const isGroupedLikePhone = (text: string): boolean => /^\d{2,3}(?:[ .\u00a0\u202f]\d{3}){2,3}$/.test(text)

/** Spreadsheets and JavaScript both round such a number, and it is seldom a quantity. */
export const isLongId = (text: string): boolean => /^-?\d{16,}$/.test(text)
