import type pg from "pg"
import { identifier, identifiers, qualified } from "../sql.js"
import { isNullable, operand, type Table, type UniqueIndex, writtenRows } from "../tables.js"

/** Gives a statement that writes no row before a condition has been evaluated. */
export type Gated = (condition: string) => string

/** One table's share of a round. */
export interface Statements {
  readonly removals: ReadonlyArray<string>
  readonly upserts: ReadonlyArray<Gated>
  /** More parts of a single statement. Each is a removal, and gives its name to the rows that it has removed. */
  readonly takeOuts?: Readonly<Record<string, string>>
}

/** How many rows one table's statements have changed. */
export interface Counts {
  readonly removed: number
  readonly written: number
}

/** Statements to run in one round trip. */
export interface Script {
  readonly text: string
  /** For each table, given the result of each statement. */
  counts(results: ReadonlyArray<pg.QueryResult>): Array<Counts>
}

/** Every table's removals run before any table's upserts, so a value that is unique can pass from row to row. */
export function scriptOf(tables: ReadonlyArray<Statements>, asOneStatement: boolean): Script {
  const removals = tables.flatMap(({ removals }) => removals)
  const upserts = tables.flatMap(({ upserts }) => upserts)
  const byTable = (counts: Array<number>): Array<Counts> => {
    const take = ({ length }: ReadonlyArray<unknown>): number => counts.splice(0, length).reduce((sum, n) => sum + n, 0)
    const removed = tables.map((table) => take(table.removals))
    return tables.map((table, index) => ({ removed: removed[index] ?? 0, written: take(table.upserts) }))
  }
  const isOne = asOneStatement || tables.some(({ takeOuts }) => takeOuts !== undefined)
  if (!isOne || removals.length + upserts.length === 0) {
    const text = [...removals, ...upserts.map((upsert) => upsert("true"))].join(";\n")
    return { text, counts: (results) => byTable(results.map(({ rowCount }) => rowCount ?? 0)) }
  }
  // Foreign keys are checked when a statement ends, so within one it does not matter which table comes first.
  const removing = removals.map((removal, index) => [`removed_${index}`, `${removal} RETURNING 1`] as const)
  const first = [...removing, ...tables.flatMap(({ takeOuts = {} }) => Object.entries(takeOuts))]
  const countOf = ([name]: readonly [string, string]): string => `(SELECT count(*)::int FROM ${name})`
  const removed = first.map((part) => `${countOf(part)} >= 0`).join(" AND ") || "true"
  const writing = upserts.map((upsert, index) => [`written_${index}`, `${upsert(removed)} RETURNING 1`] as const)
  return {
    text: `WITH ${[...first, ...writing].map(([name, statement]) => `${name} AS (${statement})`).join(",\n")}
      SELECT ARRAY[${[...removing, ...writing].map(countOf).join(", ")}] AS counts`,
    counts: ([result]) => byTable([...(result?.rows[0]?.counts ?? [])]),
  }
}

export interface Layout {
  readonly table: Table
  /** The staging table of whole rows. */
  readonly staged: string
  readonly columns: ReadonlyArray<string>
  readonly keys: ReadonlyArray<string>
}

export const sameKey = (keys: ReadonlyArray<string>, table: Table): string =>
  keys
    .map((name) => {
      const [stored, staged] = [operand(table, name, "stored."), operand(table, name, "staged.")]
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
      `${condition} AND NOT EXISTS (SELECT FROM ${writtenRows(layout.table)} stored WHERE ${sameKey(layout.keys, layout.table)})`,
    )

/** The columns outside the key that only an INSERT can set. */
export const identityColumns = ({ table, columns, keys }: Layout): Array<string> =>
  table.columns.flatMap(({ name, isAlwaysIdentity }) =>
    isAlwaysIdentity && columns.includes(name) && !keys.includes(name) ? name : [],
  )

/** Columns that only the table has keep their values. */
function assignments(layout: Layout, from: string): string {
  const fixed = [...layout.keys, ...identityColumns(layout)]
  return layout.columns
    .filter((name) => !fixed.includes(name))
    .map((name) => `${identifier(name)} = ${from}.${identifier(name)}`)
    .join(", ")
}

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

function upsert(layout: Layout): Array<Gated> {
  const { table, staged, keys } = layout
  const byConflict: Gated = (condition) => `${append(layout)(condition)} ${onConflict(layout)}`
  const update: Gated = (condition) =>
    `UPDATE ${writtenRows(table)} stored SET ${assignments(layout, "staged")} FROM ${staged} staged WHERE ${condition} AND ${sameKey(keys, table)}`
  const byJoin = [...(assignments(layout, "staged") === "" ? [] : [update]), insertNew(layout)]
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
 * out, or those that meet a condition, and puts them back with the columns that only the table has.
 */
export function replace(layout: Layout, only?: string): Omit<Statements, "removals"> {
  const { table, staged, columns, keys } = layout
  const [old, match] = [`${staged}_old`, sameKey(keys, table)]
  const kept = table.columns.flatMap(({ name, generated }) =>
    generated !== null || columns.includes(name) ? [] : name,
  )
  const values = [identifiers(columns, "staged."), identifiers(kept, "stored.")].filter(Boolean).join(", ")
  const putBack: Gated = (condition) =>
    `INSERT INTO ${qualified(table)} (${identifiers([...columns, ...kept])}) OVERRIDING SYSTEM VALUE
    SELECT ${values} FROM ${old} stored, ${staged} staged WHERE ${condition} AND ${match}`
  const ofTheRest =
    (statement: Gated): Gated =>
    (condition) =>
      statement(`${condition} AND NOT EXISTS (SELECT FROM ${old} stored WHERE ${match})`)
  return {
    takeOuts: {
      [old]: `DELETE FROM ${writtenRows(table)} stored USING ${staged} staged WHERE ${match} AND (${only ?? "true"}) RETURNING stored.*`,
    },
    upserts: [putBack, ...(only === undefined ? [insertNew(layout)] : upsert(layout).map(ofTheRest))],
  }
}

/** Writes the staged rows. One whose identity column has changed is replaced, unless that would set off a cascade. */
export function write(layout: Layout): Omit<Statements, "removals"> {
  const changed = identityColumns(layout).map((name) => `stored.${identifier(name)} <> staged.${identifier(name)}`)
  return changed.length === 0 || layout.table.hasDeleteActions
    ? { upserts: upsert(layout) }
    : replace(layout, changed.join(" OR "))
}
