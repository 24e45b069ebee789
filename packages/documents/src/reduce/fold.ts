import { DocumentError, throwWithin } from "../errors.js"
import { getOwn, isArray, isObject, type Json, type JsonObject, type MutableObject, setOwn } from "../json.js"
import { excerpt } from "../json-text.js"
import { equalJson } from "../order.js"
import type { Place, Rule } from "./rules.js"
import { sameStrategy } from "./strategy.js"
import { sum } from "./sum.js"

/**
 * `full`: the left side is the key's whole history. `partial`: older documents may yet come before it, so the result
 * must act on them just as the two sides would have, one after the other.
 */
export type Mode = "full" | "partial"

/** Thrown by a partial fold whose two sides no single document can stand for. */
export const NOT_COMBINABLE: unique symbol = Symbol("not combinable")

/** Folds `right` into `left` by the rule that `right` passes. Neither side is changed. */
export function fold(left: Json | undefined, right: Json, place: Place, mode: Mode): Json {
  const rule = place(right)
  if (mode === "full") return applyStrategy(left, right, rule, mode)
  if (left === undefined) return right
  const { strategy } = rule
  const before = place(left).strategy
  const isPlainOverwrite = strategy.name === "lastWriteWins" && strategy.associative && before.associative
  if (isPlainOverwrite) return right
  if (!sameStrategy(before, strategy) || (!strategy.associative && !equalJson(left, right))) throw NOT_COMBINABLE
  const combined = applyStrategy(left, right, rule, mode)
  if (!sameStrategy(place(combined).strategy, strategy)) throw NOT_COMBINABLE
  return combined
}

function applyStrategy(left: Json | undefined, right: Json, rule: Rule, mode: Mode): Json {
  switch (rule.strategy.name) {
    case "lastWriteWins":
      return right
    case "firstWriteWins":
      return left === undefined ? right : left
    case "sum":
      return sum(left === undefined ? 0 : left, right)
    case "merge":
      return merge(left, right, rule, mode)
  }
}

function merge(left: Json | undefined, right: Json, rule: Rule, mode: Mode): Json {
  if (!isObject(right) && !isArray(right)) {
    throw new DocumentError("mergeWrongType", `is merged, but ${excerpt(right)} is neither an object nor an array`)
  }
  const isAlike = isArray(right) ? isArray(left) : isObject(left)
  if (!isAlike && mode === "partial") throw NOT_COMBINABLE
  return isArray(right)
    ? mergeByIndex(isArray(left) ? left : [], right, rule, mode)
    : mergeByProperty(isObject(left) ? left : {}, right, rule, mode)
}

function mergeByProperty(left: JsonObject, right: JsonObject, rule: Rule, mode: Mode): JsonObject {
  const merged: MutableObject = { ...left }
  for (const name in right) {
    const value = foldChild(name, getOwn(left, name), right[name] as Json, rule.property(name), mode)
    if (value === undefined) delete merged[name]
    else setOwn(merged, name, value)
  }
  return merged
}

function mergeByIndex(left: ReadonlyArray<Json>, right: ReadonlyArray<Json>, rule: Rule, mode: Mode): Array<Json> {
  const folded = right.map((item, index) => {
    // A deletion shifts the later items, which then meet other partners.
    const shifts = (value: Json | undefined): boolean => value !== undefined && rule.item(index)(value).strategy.delete
    if (mode === "partial" && (shifts(left[index]) || shifts(item))) throw NOT_COMBINABLE
    return foldChild(index, left[index], item, rule.item(index), mode)
  })
  return [...folded.filter((item) => item !== undefined), ...left.slice(right.length)]
}

/** Gives `undefined` for a child that a full fold deletes. */
function foldChild(
  token: string | number,
  left: Json | undefined,
  right: Json,
  place: Place,
  mode: Mode,
): Json | undefined {
  try {
    return mode === "full" && place(right).strategy.delete ? undefined : fold(left, right, place, mode)
  } catch (error) {
    return throwWithin(token, error)
  }
}
