import { DocumentError, throwWithin } from "../errors.js"
import { isArray, isObject, type Json, type JsonObject } from "../json.js"
import { excerpt } from "../json-text.js"
import { merge } from "./merge.js"
import type { FoldChild, Mode } from "./mode.js"
import type { Rule } from "./rules.js"
import { compareBy, type Strategy } from "./strategy.js"

/** An object, whose members are its property names, or an array sorted by the strategy's key. */
type Term = JsonObject | ReadonlyArray<Json>

type Terms = { readonly add?: Term; readonly remove?: Term; readonly intersect?: Term }

export function foldSet(left: Json | undefined, right: Json, rule: Rule, mode: Mode, foldChild: FoldChild): Json {
  const { strategy } = rule
  const earlier = termsOf(left === undefined ? {} : left)
  const later = termsOf(right)
  const terms = [...Object.values(earlier), ...Object.values(later)]
  if (terms.length === 0) return {}
  const isList = isArray(terms[0])
  if (terms.some((term) => isArray(term) !== isList)) throw malformed("its terms mix objects and arrays")

  const survivors = (term: Term): Term => {
    if (later.remove) return select(term, later.remove, false, strategy)
    return later.intersect ? select(term, later.intersect, true, strategy) : term
  }
  let add: Json = survivors(earlier.add ?? (isList ? [] : {}))
  try {
    if (later.add) add = merge(add, later.add, rule.property("add")(later.add), mode, foldChild, strategy)
  } catch (error) {
    throwWithin("add", error)
  }
  if (mode === "full") return { add }

  // What older documents added must still meet both sides' removals.
  if (earlier.intersect) return { add, intersect: survivors(earlier.intersect) }
  if (!earlier.remove) return { ...later, add }
  if (later.intersect) return { add, intersect: select(later.intersect, earlier.remove, false, strategy) }
  if (!later.remove) return { add, remove: earlier.remove }
  return { add, remove: merge(earlier.remove, later.remove, rule, "full", (_token, _left, member) => member, strategy) }
}

function termsOf(value: Json): Terms {
  if (!isObject(value)) throw malformed(`${excerpt(value)} is not an object`)
  for (const [name, term] of Object.entries(value)) {
    if (!["add", "remove", "intersect"].includes(name)) throw malformed(`"${name}" is not add, remove or intersect`)
    if (!isObject(term) && !isArray(term)) throw malformed(`its ${name} is neither an object nor an array`)
  }
  if ("remove" in value && "intersect" in value) throw malformed("it has both remove and intersect")
  return value
}

/** The members of `term` that `other` has, or those that it lacks. */
function select(term: Term, other: Term, isShared: boolean, strategy: Strategy): Term {
  if (!isArray(term) || !isArray(other)) {
    return Object.fromEntries(Object.entries(term).filter(([name]) => Object.hasOwn(other, name) === isShared))
  }
  let at = 0
  const orderAgainst = (member: Json): number =>
    at < other.length ? compareBy(strategy, other[at] as Json, member) : 1
  return term.filter((member) => {
    while (orderAgainst(member) < 0) at++
    return (orderAgainst(member) === 0) === isShared
  })
}

const malformed = (reason: string): DocumentError => new DocumentError("setWrongType", `is a set, but ${reason}`)
