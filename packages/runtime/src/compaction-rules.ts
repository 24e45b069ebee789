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
import type { Pipeline } from "@tailrace/pipeline"
import type { CompactionRule } from "@tailrace/store"
import { strategiesOf } from "./rejects/overlay.js"
import type { Writers } from "./topology.js"

/** By collection: how compaction may shorten its log without changing what it reduces to. */
export function compactionRules({ collections }: Pipeline, writers: Writers): Map<string, CompactionRule> {
  const compacted = collections.filter(({ options }) => options.keepHistory !== true)
  return new Map(
    compacted.map(({ name, keyOf, readSchema: { reducer, shape } }) => {
      const isSoleWriter = writers.get(name)?.length === 1
      const fold = reducer.dependsOnHistory
        ? orKeepBoth(isSoleWriter ? fully(reducer) : partially(reducer, shape))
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
  (reducer: Reducer, shape: Shape): Fold =>
  (earlier, next): Entry | undefined => {
    if (earlier?.op !== "put" || reducer.treatsFirstApart) return undefined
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
  (earlier, next) => {
    try {
      return fold(earlier, next)
    } catch (error) {
      if (error instanceof DocumentError) return undefined
      throw error
    }
  }
