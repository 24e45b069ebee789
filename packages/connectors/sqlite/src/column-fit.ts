import { Decimal, type Projection } from "@tailrace/documents"
import { type ColumnKind, isInferred } from "@tailrace/pipeline"
import { ANY_NUMBER, JSON_TEXT } from "./columns.js"
import { type Database, folded, identifier } from "./database.js"
import type { SqlValue } from "./values.js"

/** Stands in the definition of each table that Tailrace creates. Only those are ever retyped or rebuilt. */
export const OUR_COMMENT = "/* Kept by Tailrace. */"

/** What a file has of one table. */
export interface Survey {
  readonly isOurs: boolean
  typeOf(column: string): string | undefined
  /** Whether an index, a view or a trigger may depend on the column, which then cannot be replaced by a wider one. */
  isPinned(column: string): boolean
}

const mentions = (sql: string, name: string): boolean =>
  sql.includes(identifier(name)) || (/^[\p{L}\d_]+$/u.test(name) ? sql.split(/[^\p{L}\d_]+/u) : sql).includes(name)

export function surveyTable(database: Database, table: string): Survey {
  const select = "SELECT sql FROM sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE"
  const types = new Map(database.describe(table)?.columns.map(({ name, type }) => [folded(name), type]))
  const dependents = database.connection
    .prepare<[string], string>(
      "SELECT lower(sql) FROM sqlite_schema WHERE type <> 'table' AND instr(lower(sql), lower(?))",
    )
    .pluck()
    .all(table)
  return {
    isPinned: (column) => dependents.some((sql) => mentions(sql, folded(column))),
    isOurs: String(database.connection.prepare(select).pluck().get(table)).includes(OUR_COMMENT),
    typeOf: (column) => types.get(folded(column)),
  }
}

/** `widen`: the column can take the wanted type, and no value is lost by that. */
export type Fit = "fits" | "widen" | "incompatible"

const IMPLIED_TYPES = ["BOOLEAN", "INTEGER", ANY_NUMBER, "TEXT", "BLOB", JSON_TEXT]

interface Wanted {
  readonly name: string
  readonly type: string
  readonly isKey: boolean
  readonly field: Pick<Projection, "shape">
}

/** How a column of one of our tables stands to its field. A type that a user named stays, and each value is checked. */
export function fitOf(survey: Survey, column: Wanted): Fit {
  const fit = fitOfType(survey, column)
  return fit === "widen" && isInferred(column.field.shape) && survey.isPinned(column.name) ? "fits" : fit
}

function fitOfType(survey: Survey, column: Wanted): Fit {
  const [from, to] = [survey.typeOf(column.name) ?? column.type, column.type]
  if (from === to || !IMPLIED_TYPES.includes(from) || !IMPLIED_TYPES.includes(to) || !survey.isOurs) return "fits"
  if (from === JSON_TEXT || (from === ANY_NUMBER && to === "INTEGER")) return "fits"
  if (from === "INTEGER" && to === ANY_NUMBER) return column.isKey ? "fits" : "widen"
  return !column.isKey && (to === "TEXT" || to === JSON_TEXT) ? "widen" : "incompatible"
}

const KINDS = new Map<string, ColumnKind>([
  ["BOOLEAN", "boolean"],
  ["INTEGER", "integer"],
  [ANY_NUMBER, "number"],
  ["TEXT", "string"],
])

/** The only values that a column can take, if it is narrower than its inferred field and could not be widened. */
export const pinnedKind = (survey: Survey, column: Wanted): ColumnKind | undefined =>
  isInferred(column.field.shape) && fitOfType(survey, column) === "widen"
    ? KINDS.get(survey.typeOf(column.name) ?? column.type)
    : undefined

/** Converts a column's values to what writing them into the wider column would have given. */
export function conversion(column: string, from: string, to: string): string {
  const name = identifier(column)
  if (to === ANY_NUMBER) return name
  if (from === "BOOLEAN") return `CASE ${name} WHEN 0 THEN 'false' WHEN 1 THEN 'true' ELSE ${name} END`
  return `${to === JSON_TEXT ? "tailrace_json" : "tailrace_text"}(${name}, ${from === "TEXT" ? 0 : 1})`
}

/** Defines the functions that `conversion` calls. SQLite's own cast keeps only fifteen digits of a double. */
export function defineConversions({ connection }: Database): void {
  const textOf = (value: NonNullable<SqlValue>): string =>
    Buffer.isBuffer(value) ? value.toString("base64") : String(value)
  const options = { safeIntegers: true }
  connection.function("tailrace_text", options, (value: SqlValue, _: bigint) => (value === null ? null : textOf(value)))
  connection.function("tailrace_json", options, (value: SqlValue, holdsNumbers: bigint) => {
    if (value === null) return null
    const isNumber = holdsNumbers === 1n && !Buffer.isBuffer(value) && Decimal.parse(textOf(value)) !== undefined
    return isNumber ? textOf(value) : JSON.stringify(textOf(value))
  })
}
