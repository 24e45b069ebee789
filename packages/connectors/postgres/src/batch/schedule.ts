/** Gives the time of the next poll from the start of the last, both in milliseconds since 1970. */
export type PollSchedule = (lastPoll: number) => number

const DAY = 86_400_000
const UNITS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
}
const AMOUNT = /(\d+\.?\d*|\.\d+)(ns|us|µs|ms|s|m|h)/g

/** Reads a duration as Go writes it, such as `1h30m`, or a time of day such as `daily at 12:34Z`. */
export function parseSchedule(text: string): PollSchedule | undefined {
  const [, hour, minute] = /^daily at ([01]?\d|2[0-3]):([0-5]\d)Z$/.exec(text) ?? []
  if (hour !== undefined) {
    const offset = (Number(hour) * 60 + Number(minute)) * 60_000
    return (last) => (Math.floor((last - offset) / DAY) + 1) * DAY + offset
  }
  let millis = 0
  for (const [, amount, unit = ""] of text.matchAll(AMOUNT)) millis += Number(amount) * (UNITS[unit] ?? 0)
  return millis > 0 && text.replace(AMOUNT, "") === "" ? (last) => last + millis : undefined
}
