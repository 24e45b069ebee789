import { Decimal, isNumeric } from "./decimal.js"
import { isArray, isObject, type Json, type JsonObject } from "./json.js"

/** The total order: missing < null < false < true < numbers < strings < arrays < objects. */
export function compareJson(left: Json | undefined, right: Json | undefined): number {
  if (left === right) return 0
  if (typeof left === "number" && typeof right === "number") return left < right ? -1 : 1
  if (typeof left === "string" && typeof right === "string") return compareStrings(left, right)
  if (isArray(left) && isArray(right)) return compareLists(left, right)
  if (isNumeric(left) && isNumeric(right)) return Decimal.from(left).compare(Decimal.from(right))
  if (isObject(left) && isObject(right)) return compareLists(sortedMembers(left), sortedMembers(right))
  return Math.sign(rank(left) - rank(right))
}

export const equalJson = (left: Json | undefined, right: Json | undefined): boolean => compareJson(left, right) === 0

export function compareLists(left: ReadonlyArray<Json | undefined>, right: ReadonlyArray<Json | undefined>): number {
  for (let index = 0; index < left.length && index < right.length; index++) {
    const order = compareJson(left[index], right[index])
    if (order !== 0) return order
  }
  return Math.sign(left.length - right.length)
}

/** Compares as UTF-8 bytes would, which differs from `<` where a surrogate meets U+E000 to U+FFFF. */
export function compareStrings(left: string, right: string): number {
  for (let index = 0; index < left.length && index < right.length; index++) {
    if (left.charCodeAt(index) !== right.charCodeAt(index)) {
      return Math.sign((left.codePointAt(index) ?? 0) - (right.codePointAt(index) ?? 0))
    }
  }
  return Math.sign(left.length - right.length)
}

const sortedMembers = (object: JsonObject): Array<Json> =>
  Object.entries(object).sort(([left], [right]) => compareStrings(left, right))

function rank(value: Json | undefined): number {
  if (value === undefined) return 0
  if (value === null) return 1
  if (typeof value === "boolean") return value ? 3 : 2
  if (isNumeric(value)) return 4
  if (typeof value === "string") return 5
  return isArray(value) ? 6 : 7
}
