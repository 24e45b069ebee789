import { identifier, identifiers, qualified } from "../sql.js"
import { isNullable, type Table, type UniqueIndex } from "../tables.js"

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
      const [stored, staged] = [`stored.${identifier(name)}`, `staged.${identifier(name)}`]
      // Unlike IS NOT DISTINCT FROM, this can use the index.
      return isNullable(table, name)
        ? `(${stored} = ${staged} OR ${stored} IS NULL AND ${staged} IS NULL)`
        : `${stored} = ${staged}`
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

const indexesOnKey = ({ table, keys }: Layout): Array<UniqueIndex> =>
  table.uniqueIndexes.filter((index) => index.columns.every((name) => keys.includes(name)))

/** A key with a null in it conflicts with no other, so ON CONFLICT would add its row again and again. */
export const missesNullKeys = (layout: Layout): boolean =>
  layout.keys.some((name) => isNullable(layout.table, name)) &&
  !indexesOnKey(layout).some(({ columns, nullsAreEqual }) => nullsAreEqual && columns.length === layout.keys.length)

export function upsert(layout: Layout): Array<Gated> {
  const { table, staged, columns, keys } = layout
  const byConflict: Gated = (condition) => `${append(layout)(condition)} ${onConflict(layout)}`
  const update: Gated = (condition) =>
    `UPDATE ${qualified(table)} stored SET ${assignments(layout, "staged")} FROM ${staged} staged WHERE ${condition} AND ${sameKey(keys, table)}`
  const byJoin = [...(columns.length > keys.length ? [update] : []), insertNew(layout)]
  // ON CONFLICT cannot go by a deferrable constraint.
  if (indexesOnKey(layout).some((index) => index.deferrable)) return byJoin
  if (!missesNullKeys(layout)) return [byConflict]
  const withNulls =
    (count: string, statement: Gated): Gated =>
    (condition) =>
      statement(`${condition} AND num_nulls(${identifiers(keys, "staged.")}) ${count}`)
  return [withNulls("= 0", byConflict), ...byJoin.map((statement) => withNulls("> 0", statement))]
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
