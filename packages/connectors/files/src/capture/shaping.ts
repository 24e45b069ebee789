import {
  type Document,
  formatPointer,
  kindOf,
  locate,
  type MutableObject,
  parseNumber,
  type Shape,
  setOwn,
  withMeta,
} from "@tailrace/documents"
import type { Collection } from "@tailrace/pipeline"
import type { ColumnType, Expectation } from "../options.js"
import type { Column } from "../table.js"

const STRING_FORMATS: Readonly<Record<string, ColumnType>> = {
  date: "date",
  "date-time": "timestamptz",
  time: "time",
  integer: "integer",
  number: "decimal",
}

const KINDS = { boolean: "boolean", integer: "integer", number: "decimal", object: "json", array: "json" } as const

/** A property that only the read schema declares must fit that one. */
function shapeOf({ writeSchema, readSchema }: Collection, name: string): Shape | undefined {
  return writeSchema.shape.properties.get(name) ?? readSchema.shape.properties.get(name)
}

/** The collection's schema settles the type of each column that it declares. */
export const expectedBy =
  (target: Collection) =>
  (name: string): Expectation | undefined => {
    const shape = shapeOf(target, name)
    if (shape === undefined) return undefined
    const kind = kindOf(shape)
    const formatted = STRING_FORMATS[String(shape.facts.format)]
    const type =
      kind === "string" ? (formatted ?? "text") : kind === "mixed" || kind === "null" ? formatted : KINDS[kind]
    return type && { type, by: `the schema of ${target.name}`, remedy: "Or declare the field as a string." }
  }

export const isKeyOf =
  ({ key }: Collection) =>
  (name: string): boolean =>
    key.includes(formatPointer([name]))

/** Makes a row of a table into the document that the schema asks for. */
export function documentShaper(target: Collection, columns: ReadonlyArray<Column>): (row: Document) => Document {
  const { required } = target.writeSchema.shape
  const declared = columns.flatMap(({ name, type }) => {
    const types = shapeOf(target, name)?.types
    return types === undefined ? [] : [{ name, type, types, isKey: isKeyOf(target)(name) }]
  })
  return (row) => {
    // The row was made for this reader alone.
    const document = row as MutableObject
    for (const { name, type, types, isKey } of declared) {
      const value = document[name] ?? null
      if (value === null) {
        if (types.has("null")) continue
        if (required.has(name) && type === "text") setOwn(document, name, "")
        else delete document[name]
      } else if (type === "decimal" && !types.has("string")) setOwn(document, name, parseNumber(String(value)) ?? value)
      // As text, 1.0 would be another key than 1.
      else if (type === "decimal" && isKey) setOwn(document, name, String(value).replace(/\.0+$/, ""))
      else if (type === "integer" && !types.has("integer")) setOwn(document, name, String(value))
    }
    return document
  }
}

/** Adds a row's file and position, if the schema declares them. Otherwise a row that merely moves has not changed. */
export function metaStamper({
  writeSchema,
}: Collection): (document: Document, file: string, offset: number) => Document {
  const names = ["file", "offset", "row_id"].filter((name) => locate(writeSchema.shape, ["_meta", name]).declared)
  if (names.length === 0) return (document) => document
  return (document, file, offset) =>
    withMeta(document, Object.fromEntries(names.map((name) => [name, name === "file" ? file : offset])))
}
