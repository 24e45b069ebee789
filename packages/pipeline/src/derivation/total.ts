import { Decimal, excerpt, isNumeric, type Json, type Numeric } from "@tailrace/documents"

/** A running sum: its exact value, how many summands are not null, and how many of those came as text. */
export type Total = readonly [sum: number | string, present: number, texts: number]

const EMPTY: Total = [0, 0, 0]

/** Adds a summand, or takes it away again. Nothing is ever rounded, so taking away leaves no trace. */
export function addToTotal(total: Total | undefined, summand: Json, sign: 1 | -1): Total {
  if (summand === null) return total ?? EMPTY
  const [sum, present, texts] = total ?? EMPTY
  if (present + sign === 0) return EMPTY
  if (typeof sum === "number" && typeof summand === "number" && Number.isSafeInteger(summand)) {
    const next = sum + sign * summand
    if (Number.isSafeInteger(next)) return [next, present + sign, texts]
  }
  const exact = toDecimal(summand)
  const next = toDecimal(sum).plus(sign === 1 ? exact : exact.negated())
  return [next.toString(), present + sign, typeof summand === "string" ? texts + sign : texts]
}

/** Null if nothing was summed, text if any summand was text, else a number. */
export function valueOfTotal(total: Total | undefined): Numeric | string | null {
  const [sum, present, texts] = total ?? EMPTY
  if (present === 0) return null
  if (texts > 0) return String(sum)
  return typeof sum === "number" ? sum : toDecimal(sum).simplify()
}

function toDecimal(value: Json): Decimal {
  const decimal = isNumeric(value) ? Decimal.from(value) : typeof value === "string" ? Decimal.parse(value) : undefined
  if (decimal === undefined) throw new TypeError(`${excerpt(value)} cannot be summed, as it is not a finite number`)
  return decimal
}
