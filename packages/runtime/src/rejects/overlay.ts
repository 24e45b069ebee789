import {
  type Document,
  getOwn,
  isObject,
  type Json,
  locate,
  mapValues,
  packKey,
  parsePointer,
  type Shape,
  valueAt,
} from "@tailrace/documents"

export const strategiesOf = ({ reductions }: Shape): Array<Json | undefined> =>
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
  if (strategies.includes("merge") && Array.isArray(old) && Array.isArray(newer)) {
    const idOf = itemIdentity(shape)
    const partners = new Map<string | number, Json>(newer.map((item, index) => [idOf(item, index), item]))
    return old.map((item, index) =>
      overlay(locate(shape, [String(index)]).shape, item, partners.get(idOf(item, index))),
    )
  }
  return strategies.every((strategy) => strategy === "lastWriteWins") ? newer : old
}

/** Arrays merge by their annotation's key, or else by index. */
function itemIdentity({ reductions }: Shape): (item: Json, index: number) => string | number {
  const key = reductions.map((reduce) => (isObject(reduce) ? reduce.key : undefined)).find(Array.isArray)
  if (key === undefined) return (_, index) => index
  const paths = (key as ReadonlyArray<string>).map((pointer) => parsePointer(pointer))
  return (item) => packKey(paths.map((path) => valueAt(item, path) ?? null))
}
