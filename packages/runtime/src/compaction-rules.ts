import {
  DocumentError,
  type Entry,
  getOwn,
  isObject,
  type Json,
  locate,
  packKey,
  type Reducer,
  reduceEntries,
  type Shape,
} from "@tailrace/documents"
import type { Collection } from "@tailrace/pipeline"
import type { CompactionRule } from "@tailrace/store"
import { strategiesOf } from "./rejects/overlay.js"
import { mayHaveRemoved } from "./removals.js"
import type { ShardStatus } from "./status.js"

/**
 * By collection: how compaction may shorten one writer's log without changing what the collection reduces to.
 * `rivals` gives a collection's other writers.
 */
export function compactionRules(
  written: ReadonlyArray<Collection>,
  rivals: (collection: string) => ReadonlyArray<ShardStatus>,
): Map<string, CompactionRule> {
  const compacted = written.filter(({ options }) => options.keepHistory !== true)
  return new Map(
    compacted.map((collection) => {
      const { name, keyOf, readSchema } = collection
      const others = rivals(name)
      const isSoleWriter = others.length === 0
      const fold = readSchema.reducer.dependsOnHistory
        ? orKeepBoth(isSoleWriter ? fully(readSchema.reducer) : partially(collection, others))
        : undefined
      return [name, { keyOf: (document) => packKey(keyOf(document)), isSoleWriter, fold }]
    }),
  )
}

type Fold = NonNullable<CompactionRule["fold"]>

/** The journal has the key's whole history. */
const fully =
  (reducer: Reducer): Fold =>
  (earlier, next) => {
    const { document, deleted } = reduceEntries(reducer, undefined, earlier === undefined ? [next] : [earlier, next])
    return { op: deleted ? "delete" : "put", document }
  }

/** Other journals may hold more of the key's history. */
const partially =
  ({ name, keyOf, readSchema: { reducer, shape } }: Collection, others: ReadonlyArray<ShardStatus>): Fold =>
  (earlier, next, since): Entry | undefined => {
    if (earlier?.op !== "put" || reducer.treatsFirstApart) return undefined
    if (mayHaveRemoved(others, name, keyOf(next.document), since)) return undefined
    if (!canMoveUp(shape, earlier.document, next.document)) return undefined
    const document = reducer.combine(earlier.document, next.document)
    return document && { op: "put", document }
  }

const ORDER_FREE: ReadonlyArray<Json | undefined> = ["sum", "minimize", "maximize"]

/** Whether a value may move up to the next one's place, past whatever another journal has written between them. */
function canMoveUp(shape: Shape, value: Json, next: Json | undefined): boolean {
  const strategies = strategiesOf(shape)
  if (strategies.every((strategy) => strategy === "lastWriteWins")) return next !== undefined
  if (!strategies.includes("merge")) return strategies.every((strategy) => ORDER_FREE.includes(strategy))
  return (
    isObject(value) &&
    Object.entries(value).every(([name, part]) =>
      canMoveUp(locate(shape, [name]).shape, part, isObject(next) ? getOwn(next, name) : undefined),
    )
  )
}

/** Documents that do not reduce are left for their readers to report. */
const orKeepBoth =
  (fold: Fold): Fold =>
  (earlier, next, since) => {
    try {
      return fold(earlier, next, since)
    } catch (error) {
      if (error instanceof DocumentError) return undefined
      throw error
    }
  }
