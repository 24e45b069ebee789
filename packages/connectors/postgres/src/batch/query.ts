import { identifier } from "../sql.js"
import type { BatchResource } from "./config.js"
import { compileTemplate } from "./template.js"

export interface Query {
  readonly text: string
  readonly values: ReadonlyArray<string>
}

export const relationOf = ({ schema, table = "" }: BatchResource): string =>
  (schema === undefined ? [table] : [schema, table]).map(identifier).join(".")

/** The query for the rows after a cursor's `last` values. It throws if the resource's template is faulty. */
export function queryOf(resource: BatchResource, last: ReadonlyArray<string> | null): Query {
  const columns = resource.cursor.map(identifier)
  if (resource.template !== undefined) {
    const text = compileTemplate(resource.template)({
      IsFirstQuery: last === null,
      CursorFields: columns,
      SchemaName: resource.schema ?? "",
      TableName: resource.table ?? "",
    })
    // The server refuses more values than the query has places for.
    const places = [...text.matchAll(/'[^']*'|"[^"]*"|--.*|\$(\d+)/g)].map(([, place]) => Number(place ?? 0))
    return { text, values: last?.slice(0, Math.max(0, ...places)) ?? [] }
  }
  const all = `SELECT * FROM ${relationOf(resource)}`
  if (columns.length === 0) return { text: all, values: [] }
  // Redshift cannot compare whole rows, so (a, b) > ($1, $2) is spelled out.
  const isLater = columns.map((_, depth) =>
    columns
      .slice(0, depth + 1)
      .map((column, index) => `${column} ${index < depth ? "=" : ">"} $${index + 1}`)
      .join(" AND "),
  )
  const where = last === null ? "" : ` WHERE (${isLater.join(") OR (")})`
  return {
    text: `${all}${where} ORDER BY ${columns.map((name) => `${name} NULLS FIRST`).join(", ")}`,
    values: last ?? [],
  }
}

/** The rows that transactions from `since` on have written. Transaction ids wrap around at 2^32. */
export const writtenSince = (resource: BatchResource, since: ReadonlyArray<string> | null): Query => ({
  text: `SELECT xmin::text::int8 AS txid, * FROM ${relationOf(resource)}${
    since === null
      ? ""
      : " WHERE (xmin::text::int8 - $1::int8) & 4294967295 < txid_snapshot_xmax(txid_current_snapshot()) - $1::int8"
  }`,
  values: since ?? [],
})

/** The query as Redshift reads it by default, with its quoted names in lower case. */
export const withFoldedNames = (text: string): string =>
  text.replace(/'[^']*'|"[^"]*"|--.*/g, (token) => (token.startsWith('"') ? foldedName(token) : token))

export const foldedName = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())
