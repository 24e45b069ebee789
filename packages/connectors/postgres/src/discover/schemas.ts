import { createHash } from "node:crypto"
import { formatPointer, type JsonObject } from "@tailrace/documents"
import { Collection } from "@tailrace/pipeline"
import type { TableName } from "../sql.js"
import type { DiscoveredRelation } from "./tables.js"

const BYTES = { type: "string", contentEncoding: "base64" }

const SCALARS: Readonly<Record<string, JsonObject>> = {
  bool: { type: "boolean" },
  int2: { type: "integer" },
  int4: { type: "integer" },
  int8: { type: "integer" },
  oid: { type: "integer" },
  numeric: { type: "string", format: "number" },
  float4: { type: ["number", "string"], format: "number" },
  float8: { type: ["number", "string"], format: "number" },
  bytea: BYTES,
  varbyte: BYTES,
  date: { type: "string", format: "date" },
  timestamp: { type: "string", format: "date-time" },
  timestamptz: { type: "string", format: "date-time" },
  time: { type: "string", format: "time" },
  uuid: { type: "string", format: "uuid" },
}

/**
 * How documents hold `json` and array columns. `nested` embeds them. `text` keeps Postgres's own text, which alone
 * preserves a `json` value's white space and the difference between its null and SQL's.
 */
export type Containers = "nested" | "text"

type Column = DiscoveredRelation["columns"][number]

/** The JSON Schema of a column's values, null aside. */
export function schemaOfValues({ type }: Column, containers: Containers, isKey: boolean): JsonObject {
  const { builtIn = "", element } = type
  const isText = containers === "text" || isKey
  // An array whose first index is not 1 has no form in JSON, and so comes as its text.
  if (element !== undefined && !isText) return { type: ["array", "string"] }
  if (builtIn === "json" || builtIn === "jsonb")
    return isText ? { type: "string", contentMediaType: "application/json" } : {}
  const schema = SCALARS[builtIn] ?? { type: "string" }
  return isKey && Array.isArray(schema.type) ? { ...schema, type: "string" } : schema
}

export function schemaOfRows({ key, columns }: DiscoveredRelation, containers: Containers): JsonObject {
  const properties = columns.map((column) => {
    const schema = schemaOfValues(column, containers, key.includes(column.name))
    const isNullable = !column.notNull && schema.type !== undefined
    return [column.name, isNullable ? { ...schema, type: [schema.type, "null"].flat() } : schema]
  })
  const required = columns.filter((column) => column.notNull).map((column) => column.name)
  return { type: "object", required, properties: Object.fromEntries(properties) }
}

export const keyPointers = ({ key }: DiscoveredRelation): Array<string> => key.map((name) => formatPointer([name]))

/**
 * The collection that holds a mirrored table's rows, named `name`. It insists only on the key, since the log may
 * still have rows from before a column was added or made NOT NULL.
 */
export function collectionOfTable(name: string, table: DiscoveredRelation, containers: Containers): Collection {
  const columns = table.columns.map((column) => ({ ...column, notNull: table.key.includes(column.name) }))
  return new Collection(name, {
    schema: schemaOfRows({ ...table, columns }, containers),
    key: keyPointers(table) as [string],
  })
}

/** Any text as a part of a name. The hash keeps apart texts that differ only in what had to be replaced. */
export function namePart(text: string): string {
  const safe = text.replace(/[^\p{L}\p{N}_.-]/gu, "_")
  return safe === text && text !== "" ? text : `${safe}-${createHash("sha256").update(text).digest("hex").slice(0, 6)}`
}

export const collectionNameOf = ({ schema, table }: TableName): string => `${namePart(schema)}/${namePart(table)}`
