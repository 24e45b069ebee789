import { compareJson, kindOf, type Shape } from "@tailrace/documents"
import type { Field } from "@tailrace/pipeline"
import type { TableBinding } from "./config.js"

const STRING_FORMATS: Readonly<Record<string, string>> = {
  date: "date",
  "date-time": "timestamptz",
  time: "time",
  integer: "numeric",
  number: "numeric",
  uuid: "uuid",
}

/** Two spellings of one of these are two keys, but would be one value in a typed column. */
const TEXT_IN_KEYS = new Set(["date-time", "time", "integer", "number"])

/** A selected field, as a column of its table. */
export interface ColumnSpec {
  readonly name: string
  readonly field: Field
  readonly isKey: boolean
  readonly type: string
  readonly notNull: boolean
}

export function columnsOf(binding: TableBinding): Array<ColumnSpec> {
  const { keys, values, document, deltaUpdates, deletes } = binding
  // A row that stands for a delete may hold nothing but its key.
  const rowsAreWhole = !deltaUpdates && deletes === "hard"
  return [...keys, ...values, ...(document ? [document] : [])].map((field) => {
    const isKey = keys.includes(field)
    const isPresent = field.required || field.shape.facts.default !== undefined
    const type = typeof field.config.type === "string" ? field.config.type : columnType(field.shape, isKey)
    const notNull = isPresent && !field.shape.types.has("null") && (isKey || rowsAreWhole)
    return { name: field.field, field, isKey, type, notNull }
  })
}

function columnType(shape: Shape, isKey: boolean): string {
  const { format, contentEncoding, minimum = 0, maximum = 0 } = shape.facts
  const types = [...shape.types].filter((type) => type !== "null")
  switch (kindOf(shape)) {
    case "boolean":
      return "boolean"
    case "integer":
      return compareJson(minimum, -(2n ** 63n)) < 0 || compareJson(maximum, 2n ** 63n) > 0 ? "numeric" : "bigint"
    case "number":
      return "double precision"
    case "string":
      if (contentEncoding === "base64") return "bytea"
      return typeof format !== "string" || (isKey && TEXT_IN_KEYS.has(format))
        ? "text"
        : (STRING_FORMATS[format] ?? "text")
    default: {
      const isNumberOrText = types.every((type) => type === "string" || type === "integer" || type === "fraction")
      return isNumberOrText && (format === "number" || format === "integer") ? "numeric" : "json"
    }
  }
}
