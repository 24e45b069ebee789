import type { Json } from "../json.js"
import type { Place } from "./rules.js"

/**
 * `full`: the left side is the key's whole history. `partial`: older documents may yet come before it, so the result
 * must act on them just as the two sides would have, one after the other.
 */
export type Mode = "full" | "partial"

/** Thrown by a partial fold whose two sides no single document can stand for. */
export const NOT_COMBINABLE: unique symbol = Symbol("not combinable")

/** Folds a property or an item. It gives `undefined` for one that a full fold deletes. */
export type FoldChild = (
  token: string | number,
  left: Json | undefined,
  right: Json,
  place: Place,
  mode: Mode,
) => Json | undefined
