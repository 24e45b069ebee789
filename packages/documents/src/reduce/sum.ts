import { Decimal, isNumeric, type Numeric } from "../decimal.js"
import { DocumentError } from "../errors.js"
import type { Json } from "../json.js"
import { excerpt } from "../json-text.js"

const SMALLEST_INTEGER = -(2n ** 63n)
const LARGEST_INTEGER = 2n ** 64n - 1n

/** Integers add exactly within 64 bits, doubles as doubles, and numeric strings as decimals of any length. */
export function sum(left: Json, right: Json): Json {
  if (typeof left === "number" && typeof right === "number") {
    const total = left + right
    if (!Number.isFinite(total)) throw overflow(left, right)
    if (Number.isSafeInteger(total) || !Number.isSafeInteger(left) || !Number.isSafeInteger(right)) return total
  }
  const exact = operand(left).plus(operand(right))
  if (typeof left === "string" || typeof right === "string") return exact.toString()
  const total: Numeric = exact.simplify()
  if (typeof total === "bigint" && (total < SMALLEST_INTEGER || total > LARGEST_INTEGER)) throw overflow(left, right)
  return total
}

function operand(value: Json): Decimal {
  const decimal = isNumeric(value) ? Decimal.from(value) : typeof value === "string" ? Decimal.parse(value) : undefined
  if (decimal === undefined) throw new DocumentError("sumWrongType", `is summed, but ${excerpt(value)} is not a number`)
  return decimal
}

const overflow = (left: Json, right: Json): DocumentError =>
  new DocumentError("sumOverflow", `overflows when ${excerpt(right)} is added to ${excerpt(left)}`)
