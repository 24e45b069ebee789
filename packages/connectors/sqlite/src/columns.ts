import { compareJson, holdsNumbers, type JsonObject, kindOf, type Shape } from "@tailrace/documents"
import { type Field, fieldsOf } from "@tailrace/pipeline"
import type { TableBinding } from "./config.js"
import { folded, type TableColumn } from "./database.js"
import { isBinary } from "./values.js"

/** A selected field, as a column of its table. */
export interface ColumnSpec extends TableColumn {
  readonly field: Field
  readonly isKey: boolean
}

/** The key's columns come first. Only they are NOT NULL, since SQLite cannot lift that from a column later. */
export const columnsOf = (binding: TableBinding): Array<ColumnSpec> =>
  fieldsOf(binding).map((field) => {
    const isKey = binding.keys.includes(field)
    const isPresent = field.required || field.shape.facts.default !== undefined
    const type = wantedType(field.shape, field.config, isKey)
    return { name: field.field, field, isKey, type, notNull: isKey && isPresent && !field.shape.types.has("null") }
  })

/** Stands in for a column while its type changes. */
export const RETYPED = "tailrace_retyped"

/** The name by which SQLite tells a field's column from others, or `undefined` if no column can have it. */
export const columnName = (field: string): string | undefined =>
  field.includes("\0") || !field.isWellFormed() || folded(field) === RETYPED ? undefined : folded(field)

/** A column without a type converts nothing, so it can hold doubles beside the text of longer numbers. */
export const ANY_NUMBER = ""

/** To SQLite this is TEXT. It records that a string in the column is quoted. */
export const JSON_TEXT = "JSON TEXT"

export const wantedType = (shape: Shape, config: JsonObject, isKey: boolean): string =>
  typeof config.type === "string" ? config.type : columnType(shape, isKey)

function columnType(shape: Shape, isKey: boolean): string {
  const { minimum = 0, maximum = 0 } = shape.facts
  switch (kindOf(shape)) {
    case "boolean":
      return "BOOLEAN"
    case "integer":
      return compareJson(minimum, -(2n ** 63n)) < 0 || compareJson(maximum, 2n ** 63n) >= 0 ? ANY_NUMBER : "INTEGER"
    case "number":
      return ANY_NUMBER
    case "string":
      return isBinary(shape, isKey) ? "BLOB" : "TEXT"
    default:
      return holdsNumbers(shape) ? ANY_NUMBER : JSON_TEXT
  }
}
