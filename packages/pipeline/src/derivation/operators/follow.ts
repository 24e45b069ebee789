import { type Change, type Document, type Entry, type Json, type Key, packKey } from "@tailrace/documents"
import type { Collection } from "../../collection.js"
import type { State, StateSpace } from "../../state.js"

export const NO_OUTPUT: ReadonlyArray<Entry> = []

export interface Follower<Memory extends Json> {
  /** What the operator remembers of each row, by packed key. A truncation deletes the rows that are in it. */
  readonly rows: StateSpace<Memory>
  /** Told of a row's whole new value, or of `undefined` when it is gone. */
  update(id: string, document: Document | undefined): Iterable<Entry>
}

/**
 * Turns a collection's log into the values of its rows: it applies the schema's reductions, and spells a truncation
 * out as the deletion of each row. `side` tells apart the state of an operator's several sources.
 */
export function follow<Memory extends Json>(
  source: Collection,
  state: State,
  side: string,
  { rows, update }: Follower<Memory>,
): (change: Change) => Iterable<Entry> {
  const { keyOf } = source
  const { reducer } = source.readSchema
  const histories = state.space<Document>(`${side}/reduced`)

  function* truncate(): Iterable<Entry> {
    for (const [id] of histories.scan()) histories.delete(id)
    for (const [id] of rows.scan()) yield* update(id, undefined)
  }

  return ({ op, document }) => {
    if (op === "truncate") return truncate()
    const id = packKey(keyOf(document))
    const isGone = op === "delete" || reducer.deletes(document)
    if (!reducer.dependsOnHistory) return update(id, isGone ? undefined : document)
    if (isGone) {
      histories.delete(id)
      return update(id, undefined)
    }
    const history = histories.get(id)
    const reduced = history === undefined ? document : reducer.reduce(history, document)
    histories.set(id, reduced)
    return update(id, reduced)
  }
}

/** Routes every change to a row to the same shard. */
export const byOwnKey =
  (source: Collection) =>
  ({ document }: Change): Key =>
    source.keyOf(document)
