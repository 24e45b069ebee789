import { type Document, getOwn, isObject, type Json, locate, mapValues, type Shape } from "@tailrace/documents"

const strategiesOf = ({ reductions }: Shape): Array<Json | undefined> =>
  reductions.map((reduce) => (isObject(reduce) ? reduce.strategy : undefined))

/**
 * An old document that is to be reduced after a newer one, with the newer one's values wherever the last write wins.
 * It then adds what it would have added, as to a sum, and overwrites nothing. `undefined` if nothing of it is left.
 */
export function behindNewer(shape: Shape, old: Document, newer: Document): Document | undefined {
  return strategiesOf(shape).includes("merge") ? (overlay(shape, old, newer) as Document) : undefined
}

function overlay(shape: Shape, old: Json, newer: Json | undefined): Json {
  if (newer === undefined) return old
  const strategies = strategiesOf(shape)
  if (strategies.includes("merge") && isObject(old) && isObject(newer)) {
    return mapValues(old, (value, name) => overlay(locate(shape, [name]).shape, value, getOwn(newer, name)))
  }
  return strategies.every((strategy) => strategy === "lastWriteWins") ? newer : old
}
