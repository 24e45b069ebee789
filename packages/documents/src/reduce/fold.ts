import { DocumentError, throwWithin } from "../errors.js"
import { isArray, type Json } from "../json.js"
import { excerpt } from "../json-text.js"
import { equalJson } from "../order.js"
import { merge } from "./merge.js"
import { type FoldChild, type Mode, NOT_COMBINABLE } from "./mode.js"
import type { Place, Rule } from "./rules.js"
import { mergeSchemas } from "./schema-merge.js"
import { foldSet } from "./set.js"
import { compareBy, sameStrategy } from "./strategy.js"
import { sum } from "./sum.js"

/** Folds `right` into `left` by the rule that `right` passes. Neither side is changed. */
export function fold(left: Json | undefined, right: Json, place: Place, mode: Mode): Json {
  const rule = place(right)
  if (mode === "full") return applyStrategy(left, right, rule, mode)
  const { strategy } = rule
  if (left === undefined) {
    // The result may become a key's first document, on which no strategy runs later.
    const mayRewrite = strategy.name === "sum" || (strategy.name === "merge" && !strategy.delete)
    return mayRewrite ? applyStrategy(left, right, rule, mode) : right
  }
  const before = place(left)
  if (strategy.name === "lastWriteWins" && strategy.associative && before.strategy.associative) return right
  // Other branches of the schema may give the children other strategies.
  const descends = strategy.name === "merge" || strategy.name === "set"
  const actsAlike = (other: Rule): boolean => (descends ? other === rule : sameStrategy(other.strategy, strategy))
  if (!actsAlike(before) || !isAssociative(left, right, rule)) throw NOT_COMBINABLE
  const combined = applyStrategy(left, right, rule, mode)
  if (!actsAlike(place(combined))) throw NOT_COMBINABLE
  return combined
}

/** Whether folding these two first gives what folding them in turn would, whatever came before them. */
function isAssociative(left: Json, right: Json, { strategy, allowsFractions }: Rule): boolean {
  switch (strategy.name) {
    case "append":
      return left !== null
    case "jsonSchemaMerge":
      return false
    case "maximize":
    case "minimize":
      return strategy.key.length === 0 || compareBy(strategy, left, right) !== 0
    case "sum": {
      // Doubles round at each step, so their order of addition shows.
      const isExact = (value: Json): boolean =>
        typeof value !== "number" || (!allowsFractions && Number.isSafeInteger(value))
      return isExact(left) && isExact(right)
    }
    default:
      return strategy.associative || equalJson(left, right)
  }
}

function applyStrategy(left: Json | undefined, right: Json, rule: Rule, mode: Mode): Json {
  const { strategy } = rule
  switch (strategy.name) {
    case "lastWriteWins":
      return right
    case "firstWriteWins":
      return left === undefined ? right : left
    case "sum":
      return sum(left === undefined ? 0 : left, right)
    case "merge":
      return merge(left, right, rule, mode, foldChild, strategy.key.length > 0 ? strategy : undefined)
    case "append":
      return append(left, right)
    case "set":
      return foldSet(left, right, rule, mode, foldChild)
    case "jsonSchemaMerge":
      return mergeSchemas(left, right)
    case "maximize":
    case "minimize": {
      if (left === undefined) return right
      const order = compareBy(strategy, left, right)
      if (order === 0) return strategy.key.length === 0 ? right : merge(left, right, rule, mode, foldChild)
      return order < 0 === (strategy.name === "minimize") ? left : right
    }
  }
}

function append(left: Json | undefined, right: Json): Json {
  if (isArray(right)) {
    if (left === undefined) return right
    if (left === null) return null
    if (isArray(left)) return [...left, ...right]
  }
  const culprit = isArray(right) ? (left as Json) : right
  throw new DocumentError("appendWrongType", `is appended to, but ${excerpt(culprit)} is not an array`)
}

const foldChild: FoldChild = (token, left, right, place, mode) => {
  try {
    return mode === "full" && place(right).strategy.delete ? undefined : fold(left, right, place, mode)
  } catch (error) {
    return throwWithin(token, error)
  }
}
