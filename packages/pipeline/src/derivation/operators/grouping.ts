import { type Change, type Document, type Entry, equalJson, type Json, type Key, packKey } from "@tailrace/documents"
import { Collection } from "../../collection.js"
import type { OnError } from "../../on-error.js"
import type { State } from "../../state.js"
import type { Deriver, TransformSpec } from "../task.js"
import { type Definition, type Derived, openAs } from "./derived.js"
import { byOwnKey, follow, NO_OUTPUT } from "./follow.js"

/** A row's group, and what it brings to it. The value is never null. */
export type Membership<Value extends Json> = readonly [group: Key, value: Value]

/** The groups of one shard. */
export interface Groups<Value extends Json> {
  /** The row `id` joins a group (no `before`), leaves it (no `after`) or changes within it. */
  move(group: Key, id: string, before: Value | undefined, after: Value | undefined): void
  /** Takes a change to the grouping's `owners`. */
  own?(change: Change): Iterable<Entry>
  /** How many groups await the next flush. */
  readonly touched: { readonly size: number }
  flush(): Iterable<Entry>
}

export interface Grouping<Value extends Json> {
  readonly name: string
  readonly source: Collection
  /** A collection whose keys are the groups. */
  readonly owners?: Collection
  readonly shards: number
  readonly onError: OnError | undefined
  readonly definition: Definition
  /** Gives the function that places a row, or leaves it out of every group. */
  membership(): (document: Document) => Membership<Value> | undefined
  groups(state: State): Groups<Value>
}

const MAX_TOUCHED = 50_000

/** Bounds the groups that wait, when a single change such as a truncation touches very many. */
export const flushIfMany = (groups: Pick<Groups<Json>, "touched" | "flush">): Iterable<Entry> =>
  groups.touched.size < MAX_TOUCHED ? NO_OUTPUT : groups.flush()

/** Reduced so that a transaction's moves of one row in one group combine into their net effect. */
const MOVES_SCHEMA = {
  type: "object",
  required: ["group", "id", "key", "before", "after"],
  properties: { group: { type: "string" }, id: { type: "string" }, before: { reduce: { strategy: "firstWriteWins" } } },
  reduce: { strategy: "merge" },
}

/**
 * The task of an operator that gathers rows into groups. A delete does not say which group its row was in, so rows are
 * first tracked by their own key. With several shards that is a task of its own, whose moves are shuffled by group.
 */
export function groupingTask<Value extends Json>(grouping: Grouping<Value>): ReturnType<Derived["task"]> {
  const { source, owners, shards, definition } = grouping
  const first: TransformSpec =
    shards === 1
      ? { name: "source", source: { collection: source }, shuffle: byOwnKey(source), needsOnlyLatest: true }
      : { name: "moves", source: { collection: movesOf(grouping) }, shuffle: ({ document }) => document.key as Key }

  function open(state: State): Deriver {
    const groups = grouping.groups(state)
    const applyMove = ({ document: { key, id, before, after } }: Change): Iterable<Entry> => {
      if (!equalJson(before, after))
        groups.move(key as Key, id as string, (before ?? undefined) as Value, (after ?? undefined) as Value)
      return flushIfMany(groups)
    }
    const apply = shards === 1 ? track(grouping, state, groups.move, () => flushIfMany(groups)) : applyMove
    return {
      transform: ({ read, change }) => (read === 0 ? apply(change) : (groups.own?.(change) ?? NO_OUTPUT)),
      flush: groups.flush,
      holdsNoInput: true,
    }
  }

  return {
    shards,
    transforms: [
      first,
      ...(owners ? [{ name: "owners", source: { collection: owners }, shuffle: byOwnKey(owners) }] : []),
    ],
    open: ({ state }) => openAs(definition, state, () => open(state)),
  }
}

function movesOf<Value extends Json>(grouping: Grouping<Value>): Collection {
  const { source, shards, definition } = grouping
  const name = `${grouping.name}.moves`
  function open(state: State): Deriver {
    const outputs: Array<Entry> = []
    const move: Groups<Value>["move"] = (key, id, before, after) => {
      outputs.push({
        op: "put",
        document: { group: packKey(key), id, key, before: before ?? null, after: after ?? null },
      })
    }
    const apply = track(grouping, state, move, () => outputs.splice(0))
    return { transform: ({ change }) => apply(change), holdsNoInput: true }
  }
  const self: Collection = new Collection(name, { schema: MOVES_SCHEMA, key: ["group", "id"] }, () => ({
    _tag: "Derivation",
    name,
    target: self,
    onError: grouping.onError,
    shards,
    transforms: [{ name: "source", source: { collection: source }, shuffle: byOwnKey(source), needsOnlyLatest: true }],
    open: ({ state }) => openAs(definition, state, () => open(state)),
  }))
  return self
}

/** Remembers each row's membership, and tells `move` how it changes. */
function track<Value extends Json>(
  { source, membership }: Grouping<Value>,
  state: State,
  move: Groups<Value>["move"],
  outputs: () => Iterable<Entry>,
): (change: Change) => Iterable<Entry> {
  const rows = state.space<Membership<Value>>("members")
  const membershipOf = membership()
  function update(id: string, document: Document | undefined): Iterable<Entry> {
    const before = rows.get(id)
    const after = document && membershipOf(document)
    if (before && after && equalJson(before[0], after[0])) {
      if (equalJson(before[1], after[1])) return NO_OUTPUT
      move(after[0], id, before[1], after[1])
    } else {
      if (before) move(before[0], id, before[1], undefined)
      if (after) move(after[0], id, undefined, after[1])
    }
    if (after) rows.set(id, after)
    else if (before) rows.delete(id)
    return outputs()
  }
  return follow(source, state, "source", { rows, update })
}
