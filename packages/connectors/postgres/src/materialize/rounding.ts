import { Decimal } from "@tailrace/documents"
import { C_MONEY, type MoneyFormat } from "../money.js"
import { numericSize, type SizedType } from "./column-fit.js"
import { keepsInterval } from "./intervals.js"
import { throughParts } from "./nested-values.js"

/** Says how the server would change a value's text without complaining, if it would. */
export type LossCheck = (text: string) => string | undefined

const ROUNDED = "round"

function decimalPlaces(places: number): LossCheck {
  return (text) => {
    const point = text.indexOf(".")
    if (places >= 0 && !/e/i.test(text) && (point < 0 || text.length - point - 1 <= places)) return undefined
    const value = Decimal.parse(text.trim())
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
    const given = String(stored) === text ? undefined : Decimal.parse(text.trim())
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
const OFFSET = /:\d\d(?:\.\d+)? ?(?:[+-][\d:]*[1-9]|(?!UTC|GMT)[A-Z]{3,4}\b|[A-Z][a-z]+\/)/

export const hasOffset = (text: string): boolean => OFFSET.test(text)

/** Postgres counts time in microseconds, which no column's type can change. */
const hasNanoseconds = (text: string): boolean => {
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

/** Only ISO 8601 says which number of a date is which. The server would take any other by the session's setting. */
const UNORDERED_DATE = /^\s*\d\d?([-/.])\d\d?\1\d/

/** As `lossCheck`, for a writer that would rather stop than have a time rounded to microseconds or a date guessed. */
export const strictLossCheck = (type: SizedType, money?: MoneyFormat): LossCheck | undefined =>
  throughParts(type, (plain) => {
    const { builtIn = "", modifier } = plain
    if (builtIn === "interval") return interval(modifier)
    const check = plainCheck(plain, money)
    if (builtIn !== "date" && !builtIn.startsWith("time")) return check
    return (text) =>
      UNORDERED_DATE.test(text) ? "guess the order of the date" : hasNanoseconds(text) ? ROUNDED : check?.(text)
  })

/** Finds a time that is finer than any column could hold, if the type has times. */
export const nanosecondCheck = (type: SizedType): LossCheck | undefined =>
  throughParts(type, ({ builtIn = "" }) =>
    builtIn.startsWith("time") || builtIn === "interval"
      ? (text) => (hasNanoseconds(text) ? ROUNDED : undefined)
      : undefined,
  )

/** The server passes over a separator of thousands wherever it stands, so in a German locale 1.50 would be 150. */
function amount({ places, point }: MoneyFormat): LossCheck {
  const rounds = decimalPlaces(places)
  return (text) => {
    const [whole = "", fraction = ""] = text.split(point)
    if (/[.,](?!\d{3}(?!\d)|\d\d[.,])\d/.test(whole)) return "drop the decimal mark of"
    return rounds(`0.${fraction.replace(/\D/g, "")}0`)
  }
}

function interval(modifier: number): LossCheck {
  const keeps = keepsInterval(modifier)
  return (text) => (keeps(text) ? undefined : ROUNDED)
}

/** The check for a column's type, if the type has a way to change values in silence. */
export const lossCheck = (type: SizedType, money?: MoneyFormat): LossCheck | undefined =>
  throughParts(type, (plain) => plainCheck(plain, money))

function plainCheck({ builtIn, modifier, money: own = C_MONEY }: SizedType, money = own): LossCheck | undefined {
  switch (builtIn) {
    case "numeric":
      return modifier === -1 ? undefined : decimalPlaces(numericSize(modifier)[1])
    case "money":
      return amount(money)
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
