import { Decimal, type Numeric } from "../decimal.js"
import { isArray, isObject, type Json, mapValues } from "../json.js"

/** Ajv knows only doubles, so it is given a rounded copy. This leads from each of its containers to the exact one. */
const originals = new WeakMap<object, Json>()

/** A value as it was before `approximate` copied it. A number is found through the container that holds it. */
export function exactValue(value: Json, parent: object | undefined, token: string | number): Json {
  if (typeof value === "object" && value !== null) return originals.get(value) ?? value
  const original = typeof value === "number" && parent !== undefined ? originals.get(parent) : undefined
  return original === undefined ? value : ((original as Record<string, Json>)[token] as Json)
}

export function holdsExactNumber(value: Json): boolean {
  if (typeof value !== "object") return typeof value === "bigint"
  if (value === null) return false
  if (value instanceof Decimal) return true
  if (isArray(value)) return value.some(holdsExactNumber)
  for (const name in value) {
    const part = value[name] as Json
    if (typeof part !== "string" && typeof part !== "number" && holdsExactNumber(part)) return true
  }
  return false
}

/** A copy with a double for each number. An integer stays an integer, and a fraction a fraction. */
export function approximate(value: Json): Json {
  if (typeof value === "bigint") return finite(Number(value))
  if (value instanceof Decimal) {
    const rounded = finite(Number(value.toString()))
    return Number.isInteger(rounded) && !isMultipleOf(value, 1) ? nudge(rounded, value) : rounded
  }
  if (!isArray(value) && !isObject(value)) return value
  const copy = isArray(value) ? value.map(approximate) : mapValues(value, approximate)
  originals.set(copy, value)
  return copy
}

const finite = (double: number): number => Math.max(-Number.MAX_VALUE, Math.min(Number.MAX_VALUE, double))

/** The nearest double with a fraction, on the exact value's side of `whole`. */
function nudge(whole: number, exact: Decimal): number {
  const largestFraction = 2 ** 52 - 0.5
  if (Math.abs(whole) > largestFraction) return Math.sign(whole) * largestFraction
  const step = Math.min(0.5, Math.max(Number.MIN_VALUE, Math.abs(whole) * Number.EPSILON))
  return whole + step * exact.compare(Decimal.from(whole))
}

/** Goes by the decimal digits, so 19.99 is a multiple of 0.01. */
export function isMultipleOf(value: Numeric, divisor: Numeric): boolean {
  if (Number.isSafeInteger(value) && Number.isSafeInteger(divisor)) return (value as number) % (divisor as number) === 0
  const [left, right] = [Decimal.from(value), Decimal.from(divisor)]
  return (left.units * 10n ** BigInt(right.scale)) % (right.units * 10n ** BigInt(left.scale)) === 0n
}
