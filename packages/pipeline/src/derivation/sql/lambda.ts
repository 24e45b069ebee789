import {
  type Document,
  equalJson,
  type Json,
  type MutableObject,
  type Projection,
  type Shape,
  setOwn,
  sizeOf,
} from "@tailrace/documents"
import type { Collection } from "../../collection.js"
import { isFailure, messageOf } from "../../failure.js"
import type { SqlDatabase, SqlValue } from "../../sql.js"
import { suggest } from "../../suggest.js"
import { parseScript, SqlFault, slotOf } from "./script.js"
import { binderOf, embedded, fromSql } from "./values.js"

/** SQLite cannot write while it gives rows, so all that one document brings about is held in memory. */
const MAX_RESULT_BYTES = 64 * 1024 * 1024

export interface Row {
  readonly columns: ReadonlyArray<string>
  readonly values: ReadonlyArray<Json>
}

export interface Lambda {
  /** The projections that it binds. */
  readonly parameters: ReadonlyArray<Projection>
  run(document: Document): Array<Row>
}

/** Throws a `SqlFault` for SQL that is refused, does not compile, or names a field that `source` lacks. */
export function compileLambda(database: SqlDatabase, source: Collection, script: string): Lambda {
  const statements = parseScript(script).map(({ text, parameters: names }) => {
    const parameters = names.map((name) => projectionOf(source, name))
    const asWritten = (sql: string): string => sql.replace(/@tailrace_(\d+)/g, (_, index) => names[index] ?? "")
    const binders = parameters.map(({ shape, extract }, index) => ({
      slot: slotOf(index),
      extract,
      bind: binderOf(shape),
    }))
    try {
      const statement = database.prepare(text)
      const columns = statement.columns.map(
        (column) => parameters.find((_, index) => column === `@${slotOf(index)}`)?.field ?? asWritten(column),
      )
      return { statement, columns, parameters, binders }
    } catch (error) {
      throw asFault(error, asWritten)
    }
  })
  return {
    parameters: statements.flatMap(({ parameters }) => parameters),
    run(document) {
      const rows: Array<Row> = []
      let bytes = 0
      for (const { statement, columns, binders } of statements) {
        const bound: Record<string, SqlValue> = {}
        for (const { slot, extract, bind } of binders) bound[slot] = bind(extract(document))
        statement.run(bound, (row) => {
          const values = row.map(fromSql)
          bytes += sizeOf(values) + 32
          if (bytes > MAX_RESULT_BYTES) throw new RangeError("its rows for one document exceed the limit of 64 MiB")
          rows.push({ columns, values })
        })
      }
      return rows
    },
  }
}

export function runMigration(database: SqlDatabase, script: string): void {
  for (const { text, parameters } of parseScript(script)) {
    if (parameters.length > 0)
      throw new SqlFault(`${parameters[0]} has no value in a migration`, "Write the value out.")
    try {
      database.prepare(text).run({}, () => {})
    } catch (error) {
      throw asFault(error, String)
    }
  }
}

/** A sole column whose name starts with `json` is the whole document. */
export function documentOf({ columns, values }: Row, target: Shape): Json {
  if (columns.length === 1 && /^json/i.test(columns[0] ?? "")) return embedded(values[0] ?? null, target)
  const document: MutableObject = {}
  for (const [index, column] of columns.entries()) {
    const value = embedded(values[index] ?? null, target.properties.get(column) ?? target.additional)
    if (Object.hasOwn(document, column) && !equalJson(document[column], value)) {
      throw new RangeError(`two columns named ${column} have different values; rename one with AS`)
    }
    setOwn(document, column, value)
  }
  return document
}

const parameterOf = ({ field }: Projection): string => `$${field.replaceAll("/", "$").replace(/[-\s]/g, "_")}`

function projectionOf({ name, projections }: Collection, parameter: string): Projection {
  const field = /^\$p::\((.*)\)$/s.exec(parameter)?.[1] ?? parameter.slice(1)
  const exact = projections.filter((projection) => projection.field === field)
  const [found, other] = exact.length > 0 ? exact : projections.filter((p) => parameterOf(p) === parameter)
  if (found === undefined) {
    const remedy = suggest(
      parameter,
      projections.map(parameterOf),
      "Declare it in the schema, or give it a projection.",
    )
    throw new SqlFault(`${parameter} is no field of ${name}`, remedy)
  }
  if (other === undefined) return found
  throw new SqlFault(`${parameter} may mean "${found.field}" or "${other.field}"`, `Write $p::(${found.field}).`)
}

const asFault = (error: unknown, asWritten: (sql: string) => string): unknown =>
  isFailure(error)
    ? error
    : new SqlFault(asWritten(messageOf(error)), "Correct the SQL. Tables are made by the migrations.")
