import { Decimal } from "@tailrace/documents"
import { numericSize, type SizedType } from "./column-fit.js"
import { keepsInterval } from "./intervals.js"

/** Says how the server would change a value's text without complaining, if it would. */
export type LossCheck = (text: string) => string | undefined

const ROUNDED = "round"

function decimalPlaces(places: number): LossCheck {
  return (text) => {
    const point = text.indexOf(".")
    if (places >= 0 && !/e/i.test(text) && (point < 0 || text.length - point - 1 <= places)) return undefined
    const value = Decimal.parse(text)
    const isExact =
      value === undefined || value.scale <= places || value.units % 10n ** BigInt(value.scale - places) === 0n
    return isExact ? undefined : ROUNDED
  }
}

/** A float stands for every decimal that is within one unit of that decimal's last digit. */
function floatDigits(narrow: (value: number) => number, sureDigits: number): LossCheck {
  return (text) => {
    if (text.length <= sureDigits) return undefined
    const stored = narrow(Number(text))
    const given = String(stored) === text ? undefined : Decimal.parse(text)
    if (given === undefined || !Number.isFinite(stored)) return undefined
    const digits = given.units.toString().replace(/^-|0+$/g, "").length
    if (digits <= sureDigits) return undefined
    const lastDigit = 10 ** (given.units.toString().replace("-", "").length - digits - given.scale)
    const error = Decimal.parse(stored.toPrecision(40))?.plus(given.negated()).toString()
    return Math.abs(Number(error)) < lastDigit && digits <= sureDigits + 3 ? undefined : ROUNDED
  }
}

/** Of the seconds in a time, or in an interval of ISO 8601. */
const FRACTION = /(?::\d\d\.|\.(?=\d+S))(\d*[1-9])/
const OFFSET = /:\d\d(?:\.\d+)? ?[+-][\d:]*[1-9]/

export const hasOffset = (text: string): boolean => OFFSET.test(text)

/** Postgres counts time in microseconds, which no column's type can change. */
export const hasNanoseconds = (text: string): boolean => {
  const point = text.indexOf(".")
  return point >= 0 && text.length - point > 7 && text[point + 7] !== "Z" && (FRACTION.exec(text)?.[1]?.length ?? 0) > 6
}

function moment(precision: number, keepsOffset: boolean): LossCheck | undefined {
  if (precision === -1 && keepsOffset) return undefined
  return (text) => {
    if (!keepsOffset && OFFSET.test(text)) return "take the time zone from"
    return precision !== -1 && precision < 6 && (FRACTION.exec(text)?.[1]?.length ?? 0) > precision
      ? ROUNDED
      : undefined
  }
}

const ITEM = /"((?:[^"\\]|\\.)*)"|((?:[^{},"\\]|\\.)+)/gs

/** Checks the items in an array's text. */
const eachItem =
  (check: LossCheck): LossCheck =>
  (text) => {
    for (const [, quoted, bare = ""] of text.slice(text.indexOf("{")).matchAll(ITEM)) {
      const item = quoted ?? bare.trim()
      const loss = quoted === undefined && /^null$/i.test(item) ? undefined : check(item.replace(/\\(.)/gs, "$1"))
      if (loss !== undefined) return loss
    }
    return undefined
  }

/** As `lossCheck`, for a writer that would rather stop than have a time rounded to microseconds. */
export function strictLossCheck(type: SizedType): LossCheck | undefined {
  const { element, builtIn = "", modifier } = type
  if (element !== undefined) {
    const check = strictLossCheck({ ...element, modifier })
    return check && eachItem(check)
  }
  if (builtIn === "interval") return interval(modifier)
  const check = lossCheck(type)
  return builtIn.startsWith("time") ? (text) => (hasNanoseconds(text) ? ROUNDED : check?.(text)) : check
}

function interval(modifier: number): LossCheck {
  const keeps = keepsInterval(modifier)
  return (text) => (keeps(text) ? undefined : ROUNDED)
}

/** The check for a column's type, if the type has a way to change values in silence. */
export function lossCheck({ builtIn, element, modifier }: SizedType): LossCheck | undefined {
  if (element !== undefined) {
    const check = lossCheck({ ...element, modifier })
    return check && eachItem(check)
  }
  switch (builtIn) {
    case "numeric":
      return modifier === -1 ? undefined : decimalPlaces(numericSize(modifier)[1])
    case "money":
      return decimalPlaces(2)
    case "float4":
      return floatDigits(Math.fround, 6)
    case "float8":
      return floatDigits((value) => value, 15)
    case "timestamp":
    case "time":
      return moment(modifier, false)
    case "timestamptz":
    case "timetz":
      return moment(modifier, true)
    case "interval":
      return modifier === -1 ? undefined : interval(modifier)
    case "date":
      return (text) =>
        text.length > 10 && /[T ]\d\d:/.test(text) && !/[T ]00:00:00(?:\.0+)?Z?(?: BC)?$/.test(text)
          ? "take the time from"
          : undefined
    case "varchar":
    case "bpchar":
      return modifier === -1
        ? undefined
        : (text) =>
            text.length > modifier - 4 && text.endsWith(" ") && [...text].length > modifier - 4 ? "cut" : undefined
    case "char":
      return (text) => (Buffer.byteLength(text) > 1 && !/^\\[0-7]{3}$/.test(text) ? "cut" : undefined)
    case "name":
      return (text) => (Buffer.byteLength(text) > 63 ? "cut" : undefined)
    default:
      return undefined
  }
}
