import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** Text such as `90s`, `1h30m` or `5 minutes`, a number of milliseconds, or an Effect `Duration`. */
export type DurationLike = string | Duration.DurationInput

const UNITS: ReadonlyArray<readonly [spelling: RegExp, millis: number]> = [
  [/^(?:ms|msec|millis|milliseconds?)$/, 1],
  [/^(?:s|secs?|seconds?)$/, 1000],
  [/^(?:m|mins?|minutes?)$/, 60_000],
  [/^(?:h|hrs?|hours?)$/, 3_600_000],
  [/^(?:d|days?)$/, 86_400_000],
  [/^(?:w|weeks?)$/, 604_800_000],
]

/** The milliseconds in a duration as options spell it, such as `90s`, `1h30m` or `5 minutes`; `undefined` if it is none. */
export function parseDuration(given: unknown): number | undefined {
  if (typeof given === "string") return millisInText(given)
  if (typeof given === "number") return given >= 0 ? given : undefined
  return Option.getOrUndefined(Option.map(Duration.decodeUnknown(given), Duration.toMillis))
}

/** For a duration that has been checked. */
export const millisOf = (duration: DurationLike): number => parseDuration(duration) ?? 0

function millisInText(text: string): number | undefined {
  if (text === "0") return 0
  if (!/^(?:\d+(?:\.\d+)? ?[a-z]+ ?)+$/.test(text)) return undefined
  const parts = [...text.matchAll(/([\d.]+) ?([a-z]+)/g)].map(
    ([, amount, unit = ""]) => Number(amount) * (UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? Number.NaN),
  )
  const millis = parts.reduce((sum, part) => sum + part)
  return Number.isFinite(millis) ? millis : undefined
}
