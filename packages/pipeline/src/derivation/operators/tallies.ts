import {
  compareStrings,
  type Entry,
  type Json,
  type Key,
  type MutableObject,
  packKey,
  setOwn,
  sortableKey,
  stringifyJson,
} from "@tailrace/documents"
import type { Collection } from "../../collection.js"
import type { State } from "../../state.js"
import type { Groups } from "./grouping.js"
import { isExtreme, type Measure, orderOf } from "./measures.js"
import { addToTotal, averageOf, sumOf, type Total } from "./total.js"

/** A row's value for each measure. */
export type Values = ReadonlyArray<Json>

/** The least or greatest value with its sort key; null if there is none; `stale` once it has left the group. */
type Extreme = readonly [order: string, value: Json] | null | "stale"

type Cell = Total | Extreme

type Tally = readonly [count: number, cells: ReadonlyArray<Cell>]

type Update = (group: string, cell: Cell | undefined, value: Json, sign: 1 | -1) => Cell

export interface Layout {
  readonly source: Collection
  readonly keyFields: ReadonlyArray<string>
  readonly count: string | undefined
  readonly measures: ReadonlyArray<Measure>
}

/** An aggregate's groups. A minimum or maximum keeps all its values in order, so that it can fall back on the next. */
export function tallies({ source, keyFields, count, measures }: Layout, state: State): Groups<Values> {
  const groups = state.space<Tally>("groups")
  const ranked = measures.map((_, index) => state.space<readonly [count: number, value: Json]>(`values/${index}`))
  const touched = new Map<string, Key>()

  const updates = measures.map((measure, index): Update => {
    if (!isExtreme(measure)) return (_, cell, value, sign) => addToTotal(cell as Total | undefined, value, sign)
    const values = ranked[index] as (typeof ranked)[number]
    const keyOf = orderOf(source, measure)
    const better = measure.kind === "min" ? -1 : 1
    return (group, cell = null, value, sign) => {
      if (value === null) return cell
      // The spelling breaks ties, so that the choice between 1.0 and 1.00 does not depend on their arrival.
      const order = sortableKey([...keyOf(value), typeof value === "string" ? stringifyJson(value) : null])
      const copies = (values.get(group + order)?.[0] ?? 0) + sign
      if (copies === 0) values.delete(group + order)
      else values.set(group + order, [copies, value])
      const extreme = cell as Extreme
      if (extreme === "stale") return extreme
      if (sign === -1) return copies === 0 && extreme?.[0] === order ? "stale" : extreme
      return extreme === null || compareStrings(order, extreme[0]) === better ? [order, value] : extreme
    }
  })

  function move(key: Key, _id: string, before: Values | undefined, after: Values | undefined): void {
    const group = packKey(key)
    const tally = groups.get(group)
    const size = (tally?.[0] ?? 0) + (after ? 1 : 0) - (before ? 1 : 0)
    const cells = new Array<Cell>(updates.length)
    for (let index = 0; index < updates.length; index++) {
      const update = updates[index] as Update
      let cell = tally?.[1][index]
      if (before) cell = update(group, cell, before[index] as Json, -1)
      if (after) cell = update(group, cell, after[index] as Json, 1)
      cells[index] = cell as Cell
    }
    if (size === 0) groups.delete(group)
    else groups.set(group, [size, cells])
    touched.set(group, key)
  }

  function findExtreme(group: string, index: number): Extreme {
    const [first] = ranked[index]?.scan(group, measures[index]?.kind === "min" ? "ascending" : "descending") ?? []
    return first === undefined ? null : [first[0].slice(group.length), first[1][1]]
  }

  function settled(group: string): Tally | undefined {
    const tally = groups.get(group)
    if (!tally?.[1].includes("stale")) return tally
    const fresh: Tally = [
      tally[0],
      tally[1].map((cell, index) => (cell === "stale" ? findExtreme(group, index) : cell)),
    ]
    groups.set(group, fresh)
    return fresh
  }

  function* flush(): Iterable<Entry> {
    for (const [group, key] of touched) {
      touched.delete(group)
      const tally = settled(group)
      const document: MutableObject = {}
      keyFields.forEach((field, index) => void setOwn(document, field, key[index] ?? null))
      if (tally !== undefined) {
        if (count !== undefined) setOwn(document, count, tally[0])
        measures.forEach(({ kind, field }, index) => void setOwn(document, field, resultOf(kind, tally[1][index])))
      }
      yield { op: tally === undefined ? "delete" : "put", document }
    }
  }

  return { move, touched, flush }
}

function resultOf(kind: Measure["kind"], cell: Cell | undefined): Json {
  if (kind === "sum") return sumOf(cell as Total)
  return kind === "average" ? averageOf(cell as Total) : (cell?.[1] ?? null)
}
