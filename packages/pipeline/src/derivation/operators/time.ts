import { excerpt, type Json } from "@tailrace/documents"

const INSTANT = /^(\d{4,})-(\d\d)-(\d\d)(?:[T\s](\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:Z|([+-])(\d\d):?(\d\d)?))?( BC)?$/i

const isInfinite = (value: Json): boolean => value === "infinity" || value === "-infinity"

/** Whole milliseconds since 1970, and the digits beyond them. A date counts as its midnight in UTC. */
function instantOf(value: Json): readonly [millis: number, finer: string] {
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = "", sign, zoneHour = 0, zoneMinute = 0, era] =
    (typeof value === "string" && INSTANT.exec(value)) || []
  const date = new Date(0)
  date.setUTCFullYear(era ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day))
  const offset = (Number(zoneHour) * 60 + Number(zoneMinute)) * (sign === "-" ? -1 : 1)
  const millis = date.setUTCHours(
    Number(hour),
    Number(minute) - offset,
    Number(second),
    Number(fraction.padEnd(3, "0").slice(0, 3)),
  )
  if (Number.isNaN(millis)) throw new TypeError(`${excerpt(value)} is neither a date nor a time with a zone`)
  return [millis, fraction.slice(3).replace(/0+$/, "")]
}

/** A key that sorts times as the clock does, whatever their zone and precision. */
export const timeOrder = (value: Json): ReadonlyArray<Json> =>
  isInfinite(value) ? [value === "infinity" ? 1 : -1] : [0, ...instantOf(value)]

/** The start of the tumbling window that holds a time. Windows are counted from 1970 in UTC. */
export function windowOf(value: Json, sizeMillis: number): Json {
  if (value === null || isInfinite(value)) return value
  const start = new Date(Math.floor(instantOf(value)[0] / sizeMillis) * sizeMillis)
  const year = start.getUTCFullYear()
  const rest = start
    .toISOString()
    .replace(/^[+-]?\d+/, "")
    .replace(".000Z", "Z")
  return `${String(year > 0 ? year : 1 - year).padStart(4, "0")}${rest}${year > 0 ? "" : " BC"}`
}
