export interface TableName {
  readonly schema: string
  readonly table: string
}

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`

/** For a statement that is also shown to a person, or that cannot take parameters. */
export const literal = (text: string): string => `${text.includes("\\") ? "E" : ""}'${text.replace(/['\\]/g, "$&$&")}'`

export const identifiers = (names: ReadonlyArray<string>, prefix = ""): string =>
  names.map((name) => prefix + identifier(name)).join(", ")

export const qualified = ({ schema, table }: TableName): string => `${identifier(schema)}.${identifier(table)}`

/** A table's name in a message. */
export const label = ({ schema, table }: TableName): string => `${schema}.${table}`

const PART = '"(?:[^"]|"")+"|[^."]+'
const TABLE_NAME = new RegExp(`^(?:(${PART})\\.)?(${PART})$`)

/** Reads `table` or `schema.table`. Case is kept; a part with a dot in it goes in double quotes. */
export function parseTableName(text: string): { schema?: string; table: string } {
  const unquote = (part: string): string => (part.startsWith('"') ? part.slice(1, -1).replaceAll('""', '"') : part)
  const [, schema, table] = TABLE_NAME.exec(text) ?? []
  if (table === undefined) return { table: text }
  return schema === undefined ? { table: unquote(table) } : { schema: unquote(schema), table: unquote(table) }
}
