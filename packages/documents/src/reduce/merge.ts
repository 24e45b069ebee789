import { DocumentError } from "../errors.js"
import { getOwn, isArray, isObject, type Json, type JsonObject, type MutableObject, setOwn } from "../json.js"
import { excerpt } from "../json-text.js"
import { type FoldChild, type Mode, NOT_COMBINABLE } from "./mode.js"
import type { Rule } from "./rules.js"
import { compareBy, type Strategy } from "./strategy.js"

type Items = ReadonlyArray<Json>

/** Arrays go by the key of `keyed` if that is given, and otherwise by index. */
export function merge(
  left: Json | undefined,
  right: Json,
  rule: Rule,
  mode: Mode,
  foldChild: FoldChild,
  keyed?: Strategy,
): Json {
  if (!isObject(right) && !isArray(right)) {
    throw new DocumentError("mergeWrongType", `is merged, but ${excerpt(right)} is neither an object nor an array`)
  }
  const isAlike = left === undefined || (isArray(right) ? isArray(left) : isObject(left))
  if (!isAlike && mode === "partial") throw NOT_COMBINABLE
  if (!isArray(right)) return byProperty(isObject(left) ? left : {}, right, rule, mode, foldChild)
  const items = isArray(left) ? left : []
  return keyed ? byKey(items, right, rule, mode, foldChild, keyed) : byIndex(items, right, rule, mode, foldChild)
}

function byProperty(left: JsonObject, right: JsonObject, rule: Rule, mode: Mode, foldChild: FoldChild): JsonObject {
  const merged: MutableObject = { ...left }
  for (const name in right) {
    const value = foldChild(name, getOwn(left, name), right[name] as Json, rule.property(name), mode)
    if (value === undefined) delete merged[name]
    else setOwn(merged, name, value)
  }
  return merged
}

function byIndex(left: Items, right: Items, rule: Rule, mode: Mode, foldChild: FoldChild): Items {
  const folded = right.map((item, index) => {
    // A deletion shifts the later items, which then meet other partners.
    const shifts = (value: Json | undefined): boolean => value !== undefined && rule.item(index)(value).strategy.delete
    if (mode === "partial" && (shifts(left[index]) || shifts(item))) throw NOT_COMBINABLE
    return foldChild(index, left[index], item, rule.item(index), mode)
  })
  return [...folded.filter((item) => item !== undefined), ...left.slice(right.length)]
}

function byKey(left: Items, right: Items, rule: Rule, mode: Mode, foldChild: FoldChild, keyed: Strategy): Items {
  // Where items have schemas by position, moving one would change its rule.
  if (mode === "partial" && rule.tupleLength > 0) throw NOT_COMBINABLE
  const merged: Array<Json> = []
  let at = 0
  const orderAgainst = (item: Json): number => (at < left.length ? compareBy(keyed, left[at] as Json, item) : 1)
  right.forEach((item, index) => {
    while (orderAgainst(item) < 0) merged.push(left[at++] as Json)
    const partner = orderAgainst(item) === 0 ? left[at++] : undefined
    const value = foldChild(index, partner, item, rule.item(index), mode)
    if (value !== undefined) merged.push(value)
  })
  return merged.concat(left.slice(at))
}
