import type { Collection } from "./collection.js"

/** A top-level field, as the source has it. A JSON Schema cannot tell `jsonb` from `json`, or `text[]` from either. */
export interface SourceColumn {
  readonly name: string
  /** As Postgres's DDL spells it, with only built-in types. `undefined` if that is not known. */
  readonly type: string | undefined
}

/** Which of a derived collection's fields are copies of another collection's. */
export interface Lineage {
  readonly source: Collection
  /** The default is all of them. */
  readonly fields?: ReadonlyArray<string>
  /** Those that follow, and that the derivation makes itself. */
  readonly added?: ReadonlyArray<SourceColumn>
}

/** The items in the order of the source's columns. Those that it lacks keep their own order, and come last. */
export function inSourceOrder<Item>(
  items: ReadonlyArray<Item>,
  fieldOf: (item: Item) => string,
  columns: ReadonlyArray<SourceColumn>,
): Array<Item> {
  const places = new Map(columns.map(({ name }, place) => [name, place]))
  const placeOf = (item: Item): number => places.get(fieldOf(item)) ?? columns.length
  return items.toSorted((left, right) => placeOf(left) - placeOf(right))
}
