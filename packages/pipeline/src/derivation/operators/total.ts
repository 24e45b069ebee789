import { Decimal, excerpt, isNumeric, type Json, type Numeric } from "@tailrace/documents"

/**
 * A running sum: its exact value, how many summands are not null, and how many of those came as text, by their form:
 * the number of their decimal places, or NaN or an infinity.
 */
export type Total = readonly [sum: number | string, present: number, forms: { readonly [form: string]: number } | null]

const EMPTY: Total = [0, 0, null]

/** How many decimal places an average has beyond those of its sum. */
const AVERAGE_PLACES = 20

/** Postgres's `numeric` and floats have these besides numbers. */
export const isNonFinite = (value: Json): boolean => value === "NaN" || value === "Infinity" || value === "-Infinity"

/** Adds a summand, or takes it away again. Nothing is ever rounded, so taking away leaves no trace. */
export function addToTotal(total: Total | undefined, summand: Json, sign: 1 | -1): Total {
  if (summand === null) return total ?? EMPTY
  const [sum, present, forms] = total ?? EMPTY
  if (present + sign === 0) return EMPTY
  if (typeof sum === "number" && typeof summand === "number" && Number.isSafeInteger(summand)) {
    const next = sum + sign * summand
    if (Number.isSafeInteger(next)) return [next, present + sign, forms]
  }
  if (isNonFinite(summand)) return [sum, present + sign, counted(forms, String(summand), sign)]
  const exact = toDecimal(summand)
  const next = toDecimal(sum).plus(sign === 1 ? exact : exact.negated())
  return [
    next.toString(),
    present + sign,
    typeof summand === "string" ? counted(forms, String(exact.scale), sign) : forms,
  ]
}

function counted(forms: Total[2], form: string, sign: 1 | -1): Total[2] {
  const next = { ...forms, [form]: (forms?.[form] ?? 0) + sign }
  if (next[form] !== 0) return next
  delete next[form]
  return Object.keys(next).length > 0 ? next : null
}

/** Null if nothing was summed. If any summand is text, then text with as many places as the longest; else a number. */
export function sumOf([sum, present, forms]: Total = EMPTY): Numeric | string | null {
  if (present === 0) return null
  if (forms === null) return typeof sum === "number" ? sum : toDecimal(sum).simplify()
  if ("NaN" in forms || ("Infinity" in forms && "-Infinity" in forms)) return "NaN"
  const infinity = Object.keys(forms).find(isNonFinite)
  if (infinity !== undefined) return infinity
  const places = new Decimal(0n, Math.max(...Object.keys(forms).map(Number)))
  return Decimal.from(toDecimal(sum).simplify()).plus(places).toString()
}

/** Text, rounded half away from zero, if the sum is text; else the nearest double. */
export function averageOf(total: Total = EMPTY): number | string | null {
  const sum = sumOf(total)
  if (sum === null || isNonFinite(sum)) return sum as string | null
  if (typeof sum === "number" && Number.isSafeInteger(sum)) return sum / total[1]
  const { units, scale } = toDecimal(sum)
  const twice = (2n * units * 10n ** BigInt(AVERAGE_PLACES)) / BigInt(total[1])
  const rounded = new Decimal((twice + (units < 0n ? -1n : 1n)) / 2n, scale + AVERAGE_PLACES)
  if (typeof sum !== "string") return Number(rounded.toString())
  return Decimal.from(rounded.simplify()).plus(new Decimal(0n, scale)).toString()
}

export function toDecimal(value: Json): Decimal {
  const decimal = isNumeric(value) ? Decimal.from(value) : typeof value === "string" ? Decimal.parse(value) : undefined
  if (decimal === undefined) throw new TypeError(`${excerpt(value)} is not a number`)
  return decimal
}
