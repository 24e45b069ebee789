import { formatPointer, kindOf } from "@tailrace/documents"
import type { SourceColumn } from "@tailrace/pipeline"
import { identifier, literal } from "../sql.js"
import type { Column } from "../tables.js"
import type { ColumnSpec, ColumnType } from "./columns.js"

// A schema implies `json` for any object or array, and `text` for a time in a key. Where the source's column is known, a
// new column gets that type instead. Its comment records this, so that later starts need not ask the source again.

const commentFor = (impliedType: string): string => `Typed as at its source. Its schema implies ${impliedType}.`

/** It was created with its source's type, and its field's schema has not changed since. */
export const hasSourceType = (column: Column, { type, isExplicit }: Pick<ColumnType, "type" | "isExplicit">): boolean =>
  !isExplicit && column.comment === commentFor(type)

function sourceTypeOf({ field, type: implied, isExplicit, shape }: ColumnSpec, source: string): string | undefined {
  if (isExplicit || field.stamped) return undefined
  const kind = kindOf(shape)
  const isJsonText = kind === "string" && shape.facts.contentMediaType === "application/json"
  if (source === "jsonb") return implied === "json" || isJsonText ? source : undefined
  // In a document, an item of json that is an array looks like a further dimension.
  if (/^jsonb?\[\]$/.test(source)) return undefined
  if (source.endsWith("[]")) return implied === "json" ? source : undefined
  const isTime = source.startsWith("timestamp") || (source === "date" && shape.facts.format !== "date-time")
  return isTime && ["text", "timestamptz", "json"].includes(implied) ? source : undefined
}

/** A new column with the type that it is to have, and the statements that must follow its creation. */
export function typedAsSource(
  spec: ColumnSpec,
  table: string,
  columns: ReadonlyArray<SourceColumn>,
): ColumnSpec & { readonly comments: ReadonlyArray<string> } {
  const source = columns.find(({ name }) => formatPointer([name]) === spec.field.pointer)?.type
  const type = source === undefined ? undefined : sourceTypeOf(spec, source)
  if (type === undefined || (type === "timestamp with time zone" && spec.type === "timestamptz"))
    return { ...spec, comments: [] }
  return {
    ...spec,
    type,
    comments: [`COMMENT ON COLUMN ${table}.${identifier(spec.name)} IS ${literal(commentFor(spec.type))}`],
  }
}
