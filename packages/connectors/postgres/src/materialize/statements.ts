import { identifier, identifiers, qualified } from "../sql.js"
import type { Table } from "../tables.js"

/** Gives a statement that writes no row before a condition has been evaluated. */
export type Gated = (condition: string) => string

/** One table's share of a round. */
export interface Statements {
  readonly removals: ReadonlyArray<string>
  readonly upserts: ReadonlyArray<Gated>
  /** More parts of a single statement. Each is a removal, and gives its name to the rows that it has removed. */
  readonly takeOuts?: Readonly<Record<string, string>>
}

/** Every table's removals run before any table's upserts, so a value that is unique can pass from row to row. */
export function scriptOf(tables: ReadonlyArray<Statements>, asOneStatement: boolean): string {
  const removals = tables.flatMap(({ removals }) => removals)
  const upserts = tables.flatMap(({ upserts }) => upserts)
  if (!asOneStatement) return [...removals, ...upserts.map((upsert) => upsert("true"))].join(";\n")
  // Foreign keys are checked when a statement ends, so within one it does not matter which table comes first.
  const named = [
    ...removals.map((removal, index) => [`removed_${index}`, `${removal} RETURNING 1`]),
    ...tables.flatMap(({ takeOuts = {} }) => Object.entries(takeOuts)),
  ]
  const removed = named.map(([name]) => `(SELECT count(*) FROM ${name}) >= 0`).join(" AND ")
  const parts = [
    ...named.map(([name, removal]) => `${name} AS (${removal})`),
    ...upserts.map((upsert, index) => `written_${index} AS (${upsert(removed || "true")})`),
  ]
  return parts.length === 0 ? "" : `WITH ${parts.join(",\n")} SELECT`
}

export interface Layout {
  readonly table: Table
  /** The staging table of whole rows. */
  readonly staged: string
  readonly columns: ReadonlyArray<string>
  readonly keys: ReadonlyArray<string>
}

const sameKey = (keys: ReadonlyArray<string>, table: Table): string =>
  keys
    .map((name) => {
      const isNullable = table.columns.some((column) => column.name === name && !column.notNull)
      return `stored.${identifier(name)} ${isNullable ? "IS NOT DISTINCT FROM" : "="} staged.${identifier(name)}`
    })
    .join(" AND ")

export const append =
  ({ table, staged, columns }: Layout): Gated =>
  (condition) =>
    `INSERT INTO ${qualified(table)} (${identifiers(columns)}) OVERRIDING SYSTEM VALUE
    SELECT ${identifiers(columns)} FROM ${staged} staged WHERE ${condition}`

/** Inserts the staged rows whose keys the table lacked when the statement began. */
const insertNew =
  (layout: Layout): Gated =>
  (condition) =>
    append(layout)(
      `${condition} AND NOT EXISTS (SELECT FROM ${qualified(layout.table)} stored WHERE ${sameKey(layout.keys, layout.table)})`,
    )

/** Columns that only the table has keep their values. */
const assignments = ({ columns, keys }: Layout, from: string): string =>
  columns
    .filter((name) => !keys.includes(name))
    .map((name) => `${identifier(name)} = ${from}.${identifier(name)}`)
    .join(", ")

export function onConflict(layout: Layout): string {
  const set = assignments(layout, "excluded")
  return `ON CONFLICT (${identifiers(layout.keys)}) DO ${set === "" ? "NOTHING" : `UPDATE SET ${set}`}`
}

export function upsert(layout: Layout): Array<Gated> {
  const { table, staged, columns, keys } = layout
  const hasValues = columns.length > keys.length
  const onKey = table.uniqueIndexes.filter((index) => index.columns.every((name) => keys.includes(name)))
  if (onKey.every((index) => !index.deferrable))
    return [(condition) => `${append(layout)(condition)} ${onConflict(layout)}`]
  // ON CONFLICT cannot go by a deferrable constraint.
  const update: Gated = (condition) =>
    `UPDATE ${qualified(table)} stored SET ${assignments(layout, "staged")} FROM ${staged} staged WHERE ${condition} AND ${sameKey(keys, table)}`
  return [...(hasValues ? [update] : []), insertNew(layout)]
}

/**
 * Rows that have swapped the values of a second unique constraint cannot be updated in any order. This takes them all
 * out and puts them back, with the columns that only the table has.
 */
export function replace(layout: Layout): Omit<Statements, "removals"> {
  const { table, staged, columns, keys } = layout
  const kept = table.columns.flatMap(({ name, generated }) =>
    generated !== null || columns.includes(name) ? [] : name,
  )
  const values = [identifiers(columns, "staged."), identifiers(kept, "stored.")].filter(Boolean).join(", ")
  const putBack: Gated = (condition) =>
    `INSERT INTO ${qualified(table)} (${identifiers([...columns, ...kept])}) OVERRIDING SYSTEM VALUE
    SELECT ${values} FROM ${staged}_old stored, ${staged} staged WHERE ${condition} AND ${sameKey(keys, table)}`
  return {
    takeOuts: {
      [`${staged}_old`]: `DELETE FROM ${qualified(table)} stored USING ${staged} staged WHERE ${sameKey(keys, table)} RETURNING stored.*`,
    },
    upserts: [putBack, insertNew(layout)],
  }
}
