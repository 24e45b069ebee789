import {
  type Change,
  type Document,
  type Entry,
  equalJson,
  excerpt,
  packKey,
  type Reduced,
  reduceEntries,
  valueAt,
  withoutMeta,
} from "@tailrace/documents"
import type { Collection, MaterializationBinding, MaterializationTask } from "@tailrace/pipeline"
import type { Tables } from "./destination.js"
import type { ScriptedSource } from "./source.js"

export type Rows = ReadonlyMap<string, Document>

/** What a run left behind: the rows of each collection and of each destination's binding, by a name for people. */
export type Outcome = ReadonlyMap<string, Rows>

const MAX_LINES = 10

/** A key's reduced value as changes come. */
function reduceInto(rows: Map<string, Document>, collection: Collection, entry: Entry): void {
  const key = packKey(collection.keyOf(entry.document))
  const stored = rows.get(key)
  const history: Reduced | undefined = stored && { document: stored, deleted: false }
  const { document, deleted } = reduceEntries(collection.readSchema.reducer, history, [entry])
  if (deleted) rows.delete(key)
  else rows.set(key, document)
}

const withoutStamps = (document: Document): Document => withoutMeta(document, ["uuid", "op"])

/** A binding's live rows, without what rightly depends on when transactions happened to close. */
export function rowsOf(
  { source: { collection }, deltaUpdates }: MaterializationBinding,
  table: Rows = new Map(),
): Rows {
  const rows = new Map<string, Document>()
  for (const [key, stamped] of table) {
    const op = valueAt(stamped, ["_meta", "op"]) === "d" ? "delete" : "put"
    if (deltaUpdates) reduceInto(rows, collection, { op, document: withoutStamps(stamped) })
    else if (op === "put") rows.set(key, withoutStamps(stamped))
  }
  return rows
}

function differences(expected: Rows, found: Rows): Array<string> {
  return [...new Set([...expected.keys(), ...found.keys()])].flatMap((key) => {
    const [left, right] = [expected.get(key), found.get(key)]
    const shown = (document: Document | undefined): string =>
      document === undefined ? "nothing" : excerpt(document, 200)
    return equalJson(left, right) ? [] : [`key ${key}: expected ${shown(left)}, found ${shown(right)}`]
  })
}

export const compareOutcomes = (expected: Outcome, found: Outcome): Array<string> =>
  [...expected]
    .flatMap(([name, rows]) => differences(rows, found.get(name) ?? new Map()).map((line) => `${name}, ${line}`))
    .slice(0, MAX_LINES)

/** Checks that each state which a destination showed of a source's collections is one that the source really was in. */
export function tornTransactions(
  source: ScriptedSource,
  { name, bindings }: MaterializationTask,
  history: ReadonlyArray<Tables>,
): Array<string> {
  const isPlain = ({ source: { collection, priority, readDelay, partitions } }: MaterializationBinding): boolean =>
    source.collections.includes(collection) && !priority && !readDelay && !partitions
  const plain = [...bindings.entries()].filter(([, binding]) => isPlain(binding))
  const truth = plain.map(() => new Map<string, Document>())
  const advance = (changes: ReadonlyArray<Change>): void => {
    for (const [place, [, { source: read }]] of plain.entries()) {
      const rows = truth[place] as Map<string, Document>
      for (const { op, document } of changes.filter(({ collection }) => collection === read.collection.name)) {
        if (op === "truncate") rows.clear()
        else reduceInto(rows, read.collection, { op, document: withoutStamps(document) })
      }
    }
  }
  const upcoming = source.transactions.values()
  for (const tables of history) {
    const shown = plain.map(([index, binding]) => rowsOf(binding, tables[index]))
    while (shown.some((rows, place) => differences(truth[place] as Rows, rows).length > 0)) {
      const next = upcoming.next()
      if (next.done)
        return [`${name} showed a state that ${source.name} was never in, or showed its states out of order`]
      advance(next.value)
    }
  }
  return []
}
