export type DateOrder = "dmy" | "mdy" | "ymd"

/** A date and perhaps a time, each part in its ISO 8601 spelling. */
export interface Moment {
  readonly date: string
  readonly time: string | undefined
  readonly offset: string | undefined
  /** Its year had two digits. */
  readonly lacksCentury: boolean
}

const MONTHS = "january february march april may june july august september october november december".split(" ")
const TIME = String.raw`(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?:\s?([ap])\.?m\.?)?`
const TIME_ALONE = new RegExp(`^${TIME}$`, "i")
const TIME_AT_END = new RegExp(
  String.raw`(?:T|,?\s+(?:at )?)${TIME}\s?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?$`,
  "i",
)
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i
const NUMERIC = /^(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})$/
const DAY_THEN_MONTH = /^(\d\d?)(?:st|nd|rd|th|\.)?[- /]?([a-z]{3,9})\.?,?[- /]?(\d{4}|\d\d)$/i
const MONTH_THEN_DAY = /^([a-z]{3,9})\.?[- ](\d\d?)(?:st|nd|rd|th)?,?[- ](\d{4}|\d\d)$/i

/** What databases write, with a day that every month has. Such text needs no taking apart. */
const DAY = String.raw`[1-9]\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])`
const CLOCK = String.raw`[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?`
export const PLAIN_DATE = new RegExp(`^${DAY}$`)
export const PLAIN_TIMESTAMP = new RegExp(`^${DAY}${CLOCK}$`)
export const PLAIN_INSTANT = new RegExp(String.raw`^${DAY}${CLOCK}(?:Z|[+-](?:0\d|1[0-4])(?::[0-5]\d)?)$`)

/** Two-digit years below it are of this century. */
export const CENTURY_PIVOT = 50

/** Searching longer text for a time could take quadratic time. */
const LONGEST_MOMENT = 100

const pad = (number: number, length = 2): string => String(number).padStart(length, "0")

export function readTime(text: string): string | undefined {
  const match = TIME_ALONE.exec(text)
  return match === null ? undefined : clock(match)
}

function clock([, hours, minutes, seconds = "00", fraction, half]: RegExpExecArray): string | undefined {
  let hour = Number(hours)
  if (half !== undefined && (hour < 1 || hour > 12)) return undefined
  if (half !== undefined) hour = (hour % 12) + (half.toLowerCase() === "p" ? 12 : 0)
  // Databases keep microseconds, and would round anything finer.
  if (hour > 23 || Number(minutes) > 59 || Number(seconds) > 59 || /^\d{6}0*[1-9]/.test(fraction ?? ""))
    return undefined
  return `${pad(hour)}:${minutes}:${seconds}${fraction === undefined ? "" : `.${fraction.slice(0, 6)}`}`
}

/** `order` matters only for dates that are all digits and do not start with a four-digit year. */
export function readMoment(text: string, order: DateOrder): Moment | undefined {
  if (text.length > LONGEST_MOMENT) return undefined
  const ending = TIME_AT_END.exec(text)
  const parts = dateParts(ending === null ? text : text.slice(0, ending.index), order)
  if (parts === undefined) return undefined
  const [yearText, month, day] = parts
  const lacksCentury = yearText.length === 2
  const year = Number(yearText) + (lacksCentury ? (Number(yearText) < CENTURY_PIVOT ? 2000 : 1900) : 0)
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0)
  const days = [31, isLeap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0
  if (year < 1 || day < 1 || day > days || !(lacksCentury || yearText.length === 4)) return undefined
  const date = `${pad(year, 4)}-${pad(month)}-${pad(day)}`
  if (ending === null) return { date, time: undefined, offset: undefined, lacksCentury }
  const [time, zone] = [clock(ending), ending[6]]
  const [, hours = "+00", minutes = "00"] = /([+-]\d\d):?(\d\d)?/.exec(zone ?? "") ?? []
  if (time === undefined || Math.abs(Number(hours)) > 15 || Number(minutes) > 59) return undefined
  const offset = zone && (Number(hours) === 0 && minutes === "00" ? "Z" : `${hours}:${minutes}`)
  return { date, time, offset, lacksCentury }
}

function dateParts(text: string, order: DateOrder): readonly [year: string, month: number, day: number] | undefined {
  const numeric = NUMERIC.exec(text)
  if (numeric !== null) {
    const [, first = "", separator, second = "", third = ""] = numeric
    if (first.length > 2 || order === "ymd")
      return third.length > 2 ? undefined : [first, Number(second), Number(third)]
    // 1.2.10 is a version, and 1-2-10 a part's number.
    if (third.length < 4 && separator !== "/" && first.length + second.length < 4) return undefined
    return order === "dmy" ? [third, Number(second), Number(first)] : [third, Number(first), Number(second)]
  }
  const rest = text.replace(WEEKDAY, "")
  const [, day, name, year] = DAY_THEN_MONTH.exec(rest) ?? []
  if (name !== undefined && year !== undefined) {
    // Without separators, only the likes of 15JAN2024 are dates rather than codes.
    return year.length === 2 && /^\w+$/.test(rest) ? undefined : [year, monthNamed(name), Number(day)]
  }
  const [, firstName, thenDay, thenYear] = MONTH_THEN_DAY.exec(rest) ?? []
  return firstName === undefined || thenYear === undefined
    ? undefined
    : [thenYear, monthNamed(firstName), Number(thenDay)]
}

const monthNamed = (name: string): number => MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1
