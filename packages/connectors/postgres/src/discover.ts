import { formatPointer, type JsonObject } from "@tailrace/documents"
import { Collection, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type ConnectionConfig, connectTo, type Database } from "./connection.js"
import type { TableName } from "./sql.js"
import { type Column, candidateKeys, identityOf, listTables, type Table } from "./tables.js"
import { type PostgresType, TypeCatalog } from "./types.js"

export interface DiscoveredTable extends TableName {
  /** Why it cannot be captured as it is, if it cannot. */
  readonly obstacle: string | undefined
  readonly key: ReadonlyArray<string>
  readonly columns: ReadonlyArray<DiscoveredColumn>
}

export interface DiscoveredColumn {
  readonly name: string
  readonly notNull: boolean
  readonly type: PostgresType
  /** The type for its copy in a database that lacks the source's own types: built-in ones stay, the rest are text. */
  readonly portableType: string
}

/** The tables of a database, with partitions counted as their root. */
export const discoverTables = (config: ConnectionConfig): Effect.Effect<Array<DiscoveredTable>, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const database = yield* connectTo(config)
      const types = yield* TypeCatalog.load(database)
      const tables = (yield* listTables(database)).filter((table) => !table.isPartition)
      const spell = yield* typeSpeller(
        database,
        types,
        tables.flatMap((table) => table.columns),
      )
      return tables.map((table) => ({
        schema: table.schema,
        table: table.table,
        obstacle: obstacleOf(table),
        key: candidateKeys(table)[0]?.columns ?? [],
        columns: table.columns
          .filter((column) => !column.generated)
          .map((column) => ({
            name: column.name,
            notNull: column.notNull,
            type: types.get(column.typeOid),
            portableType: spell(column),
          })),
      }))
    }),
  )

function obstacleOf(table: Table): string | undefined {
  if (!table.logged) return "it is unlogged"
  if (candidateKeys(table).length === 0) return "it has no primary key"
  return identityOf(table) === undefined ? "it has no replica identity" : undefined
}

function typeSpeller(
  database: Database,
  types: TypeCatalog,
  columns: ReadonlyArray<Column>,
): Effect.Effect<(column: Column) => string, Failure> {
  const baseOf = (column: Column): readonly [number, number] =>
    types.beneathDomains(column.typeOid, column.typeModifier)
  const bases = [...new Map(columns.map(baseOf).map((base) => [base.join(), base])).values()]
  const spelled = database.query<{ base: string; type: string }>(
    "SELECT o || ',' || m AS base, format_type(o, m) AS type FROM unnest($1::oid[], $2::int[]) base(o, m)",
    [bases.map(([oid]) => oid), bases.map(([, modifier]) => modifier)],
  )
  return Effect.map(spelled, (rows) => {
    const spellings = new Map(rows.map(({ base, type }) => [base, type]))
    return (column) => {
      const { builtIn, element } = types.get(column.typeOid)
      // The values of the reg* types name objects of the source.
      if (builtIn === undefined || /^_?reg/.test(builtIn)) return element === undefined ? "text" : "text[]"
      return spellings.get(baseOf(column).join()) ?? "text"
    }
  })
}

const SCALARS: Readonly<Record<string, JsonObject>> = {
  bool: { type: "boolean" },
  int2: { type: "integer" },
  int4: { type: "integer" },
  int8: { type: "integer" },
  oid: { type: "integer" },
  numeric: { type: "string", format: "number" },
  float4: { type: ["number", "string"], format: "number" },
  float8: { type: ["number", "string"], format: "number" },
  bytea: { type: "string", contentEncoding: "base64" },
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

function schemaOfColumn({ type, notNull }: DiscoveredColumn, containers: Containers, isKey: boolean): JsonObject {
  const { builtIn = "", element } = type
  const isText = containers === "text" || isKey
  let schema: JsonObject = SCALARS[builtIn] ?? { type: "string" }
  if (element !== undefined && !isText) schema = { type: "array" }
  if (builtIn === "json" || builtIn === "jsonb") {
    if (!isText) return {}
    schema = { type: "string", contentMediaType: "application/json" }
  }
  if (isKey && Array.isArray(schema.type)) schema = { ...schema, type: "string" }
  return notNull ? schema : { ...schema, type: [schema.type ?? [], "null"].flat() }
}

/** The collection that holds a table's rows, named `name`. */
export function collectionOfTable(name: string, table: DiscoveredTable, containers: Containers): Collection {
  const properties = table.columns.map((column) => [
    column.name,
    schemaOfColumn(column, containers, table.key.includes(column.name)),
  ])
  const required = table.columns.filter((column) => column.notNull).map((column) => column.name)
  const key = table.key.map((column) => formatPointer([column])) as [string]
  return new Collection(name, { schema: { type: "object", required, properties: Object.fromEntries(properties) }, key })
}
