/** An interval counts months, days and time apart, and a column may leave out the finer of them. */
const [MONTHS, DAYS, TIME] = [0, 1, 2]
const DAY = 86_400_000_000n

type Unit = readonly [part: number, microseconds: bigint]

const YEAR: Unit = [MONTHS, 360n * DAY]
const MONTH: Unit = [MONTHS, 30n * DAY]
const WHOLE_DAY: Unit = [DAYS, DAY]
const HOUR: Unit = [TIME, 3_600_000_000n]
const MINUTE: Unit = [TIME, 60_000_000n]
const SECOND: Unit = [TIME, 1_000_000n]

/** By the start of their names. The first that fits counts. */
const UNITS: ReadonlyArray<readonly [name: RegExp, unit: Unit]> = [
  [/^(?:us|micro)/, [TIME, 1n]],
  [/^(?:ms|millis)/, [TIME, 1000n]],
  [/^(?:y|dec|c|mil)/, YEAR],
  [/^mon/, MONTH],
  [/^w/, [DAYS, 7n * DAY]],
  [/^d/, WHOLE_DAY],
  [/^h/, HOUR],
  [/^m/, MINUTE],
  [/^s/, SECOND],
]

/** The fields by their bits in a modifier, the finest first. */
const FIELDS: ReadonlyArray<readonly [bit: number, unit: Unit]> = [
  [12, SECOND],
  [11, MINUTE],
  [10, HOUR],
  [3, WHOLE_DAY],
  [1, MONTH],
  [2, YEAR],
]

/** Spells out the units that ISO 8601 and the forms with colons and hyphens leave to a number's place. */
const inWords = (text: string): string =>
  text
    .toLowerCase()
    .replace(/^p([^t]*)t?/, (_, date: string) => `${date.replace("m", "mon")} `)
    .replace(/(\d+):(\d+):([\d.]+)/, "$1h $2m $3s")
    .replace(/(\d+):(\d+\.\d*)/, "$1m $2s")
    .replace(/(\d+):(\d+)/, "$1h $2m")
    .replace(/(\d+)-(\d+)-(\d+)/, "$1y $2mon $3d")
    .replace(/(\d+)-(\d+)/, "$1y $2mon")

/** Whether a column such as `interval(3)` or `interval day to minute` holds each of an interval's terms whole. */
export function keepsInterval(modifier: number): (text: string) => boolean {
  const finest = FIELDS.find(([bit]) => (modifier >>> (16 + bit)) & 1)?.[1] ?? SECOND
  const step = finest === SECOND ? 10n ** BigInt(6 - Math.min(6, modifier & 0xffff)) : finest[1]
  return (text) =>
    [...inWords(text).matchAll(/(\d*)\.?(\d*)(?<=\d\.?) *([a-z]*)/g)].every(([, whole, fraction = "", name = ""]) => {
      const unit = UNITS.find(([start]) => start.test(name))?.[1] ?? finest
      const [part, size] = unit
      // A fraction of a year is rounded to months, where that of any other unit goes into the finer ones.
      const least = unit === YEAR && step < MONTH[1] ? MONTH[1] : step
      const units = BigInt(`${whole}${fraction}`)
      return units === 0n || (part <= finest[0] && (units * size) % (least * 10n ** BigInt(fraction.length)) === 0n)
    })
}
