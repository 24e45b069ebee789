import { parseDuration } from "@tailrace/pipeline"

/** Gives the time of the next poll from the start of the last, both in milliseconds since 1970. */
export type PollSchedule = (lastPoll: number) => number

const DAY = 86_400_000

/** Reads a duration such as `1h30m`, or a time of day such as `daily at 12:34Z`. */
export function parseSchedule(text: string): PollSchedule | undefined {
  const [, hour, minute] = /^daily at ([01]?\d|2[0-3]):([0-5]\d)Z$/.exec(text) ?? []
  if (hour !== undefined) {
    const offset = (Number(hour) * 60 + Number(minute)) * 60_000
    return (last) => (Math.floor((last - offset) / DAY) + 1) * DAY + offset
  }
  const millis = parseDuration(text) ?? 0
  return millis > 0 ? (last) => last + millis : undefined
}
