import { compareJson, type JsonObject, kindOf, NOTES, type Shape } from "@tailrace/documents"
import { type Field, fieldsOf } from "@tailrace/pipeline"
import type { TableBinding } from "./config.js"
import { storedName } from "./names.js"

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

/** The type that a column would be created with. */
export interface ColumnType {
  readonly type: string
  /** The user named it, rather than the schema implying it. */
  readonly isExplicit: boolean
  readonly isKey: boolean
  readonly shape: Shape
}

/** A selected field, as a column of its table. */
export interface ColumnSpec extends ColumnType {
  readonly name: string
  readonly field: Field
  readonly notNull: boolean
  readonly isRewritten: boolean
}

export function columnTypeOf(shape: Shape, config: JsonObject, isKey: boolean): ColumnType {
  const named = config.type ?? config.DDL ?? (config.castToString ? "text" : undefined)
  const isExplicit = typeof named === "string"
  return { type: isExplicit ? named : impliedType(shape, isKey), isExplicit, isKey, shape }
}

/** Its table is a mirror's copy: each column has the source's type, and is written again when that changes. */
export const isMirrored = (binding: TableBinding): boolean =>
  binding.keys.every(({ config }) => config.rewritten === true)

export function columnsOf(binding: TableBinding): Array<ColumnSpec> {
  const { keys, deltaUpdates, deletes } = binding
  // A row that stands for a delete may hold nothing but its key.
  const rowsAreWhole = !deltaUpdates && deletes === "hard"
  return fieldsOf(binding).map((field) => {
    const { shape, config } = field
    const isKey = keys.includes(field)
    const isPresent = (field.required || shape.facts.default !== undefined) && !shape.types.has("null")
    const notNull = Boolean(config.notNull ?? isPresent) && (isKey || rowsAreWhole)
    const name = storedName(field.field)
    return { ...columnTypeOf(shape, config, isKey), name, field, notNull, isRewritten: config.rewritten === true }
  })
}

function impliedType(shape: Shape, isKey: boolean): string {
  const { format, contentEncoding, minimum = 0, maximum = 0 } = shape.facts
  const types = [...shape.types].filter((type) => type !== "null")
  switch (kindOf(shape)) {
    case "boolean":
      return "boolean"
    case "integer":
      return compareJson(minimum, -(2n ** 63n)) < 0 || compareJson(maximum, 2n ** 63n) > 0 ? "numeric" : "bigint"
    case "number":
      return shape.facts[NOTES.exact] ? "numeric" : "double precision"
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
