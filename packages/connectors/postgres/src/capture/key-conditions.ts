import { operand } from "../tables.js"
import type { CapturedTable } from "./captured-table.js"

// The session's search path has only the system's operators. Those would compare a `citext` as text, in another order
// than ORDER BY's, so an extension's own are named in full.

interface Term {
  /** The value as SQL. */
  readonly value: string
  readonly isBuiltIn: boolean
  compare(sign: string): string
}

function termsOf(
  { bound, types }: CapturedTable,
  names: ReadonlyArray<string>,
  values: ReadonlyArray<string>,
): Array<Term> {
  return names.map((name, index) => {
    const column = bound.table.columns.find((each) => each.name === name)
    const { operators, isComposite } = types.get(column?.typeOid ?? 0)
    // The server does not infer a composite type for a value.
    const value = `${values[index]}${isComposite ? `::${column?.type}` : ""}`
    const compare = (sign: string): string =>
      `${operand(bound.table, name)} ${operators === undefined ? sign : `OPERATOR(${operators}.${sign})`} ${value}`
    return { value, isBuiltIn: operators === undefined, compare }
  })
}

/** The condition that these columns have these values, which are given as SQL. */
export const isAt = (table: CapturedTable, names: ReadonlyArray<string>, values: ReadonlyArray<string>): string =>
  termsOf(table, names, values)
    .map(({ compare }) => compare("="))
    .join(" AND ")

/** The condition that a row comes after this key, in the backfill's order. */
export function isAfter(table: CapturedTable, key: ReadonlyArray<string>): string {
  const { scanColumns } = table.bound
  const terms = termsOf(table, scanColumns, key)
  if (terms.every(({ isBuiltIn }) => isBuiltIn))
    return `(${scanColumns.map((name) => operand(table.bound.table, name)).join(", ")}) > (${terms.map(({ value }) => value).join(", ")})`
  // A comparison of whole rows takes one operator for all their columns.
  return terms.reduceRight(
    (later, { compare }) => (later === "" ? compare(">") : `${compare(">=")} AND (${compare(">")} OR ${later})`),
    "",
  )
}
