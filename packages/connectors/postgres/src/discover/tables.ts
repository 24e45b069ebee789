import { Blocked, type Failure, type SourceColumn } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { definitionOf } from "../capture/definition.js"
import { membershipOf, type Publication, readPublication } from "../capture/publication.js"
import { type ConnectionConfig, connectTo, type Database } from "../connection.js"
import { describeTables, listSpecialRelations, listTables } from "../describe.js"
import { label, qualified, type TableName } from "../sql.js"
import { type Column, candidateKeys, findTable, identityOf, isSameTable, type Table } from "../tables.js"
import { type PostgresType, TypeCatalog } from "../types.js"
import { requireVersion } from "../versions.js"

/** A table or a view, as any kind of discovery finds it. */
export interface DiscoveredRelation extends TableName {
  /** Empty if it has none. */
  readonly key: ReadonlyArray<string>
  readonly columns: ReadonlyArray<{ readonly name: string; readonly notNull: boolean; readonly type: PostgresType }>
}

export interface DiscoveredTable extends DiscoveredRelation {
  /** Why it cannot be captured as it is, if it cannot. */
  readonly obstacle: string | undefined
  /** It has no key, but its changes can be captured as events. */
  readonly hasEvents: boolean
  /** A digest of its columns, for the capture's option of that name. */
  readonly definition: string
  readonly columns: ReadonlyArray<DiscoveredColumn>
}

export interface DiscoveredColumn {
  readonly name: string
  readonly notNull: boolean
  readonly type: PostgresType
  /** The type for its copy in a database that lacks the source's own types: built-in ones stay, the rest are text. */
  readonly portableType: string
}

/** The tables of a database, with partitions counted as their root. A publication narrows them to its own. */
export const discoverTables = (
  config: ConnectionConfig,
  publicationName?: string,
): Effect.Effect<Array<DiscoveredTable>, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const database = yield* connectTo(config)
      yield* requireVersion(database, "capturing its log")
      const publication = publicationName === undefined ? undefined : yield* readPublication(database, publicationName)
      if (publication !== undefined && publication.existing === undefined) {
        const remedy = "Create it, or correct its name."
        return yield* new Blocked({ place: publication.name, message: "there is no such publication", remedy })
      }
      const tables = yield* listTables(database)
      if (publication !== undefined)
        return yield* discovered(
          database,
          tables.filter((table) => membershipOf(publication, table)),
          publication,
        )
      const special = yield* listSpecialRelations(database)
      return (yield* discovered(database, tables)).map((table) => {
        const { extension } = special.find((other) => isSameTable(table, other)) ?? {}
        return extension ? { ...table, obstacle: `it belongs to the extension ${extension}`, hasEvents: false } : table
      })
    }),
  )

/** What a capture needs to know of those of the tables that are no partitions. */
export const discovered = (
  database: Database,
  all: ReadonlyArray<Table>,
  publication?: Publication,
): Effect.Effect<Array<DiscoveredTable>, Failure> =>
  Effect.gen(function* () {
    const tables = all.filter((table) => !table.isPartition)
    const types = yield* TypeCatalog.load(database)
    const spell = yield* typeSpeller(
      database,
      types,
      tables.flatMap((table) => table.columns),
    )
    return tables.map((table) => {
      const listed = publication && membershipOf(publication, table)?.columnList
      const key = candidateKeys(table)[0]?.columns ?? []
      const [obstacle] = obstacleOf(table) ?? []
      return {
        schema: table.schema,
        table: table.table,
        obstacle: key.length === 0 && table.logged ? "it has no primary key" : obstacle,
        hasEvents: key.length === 0 && obstacle === undefined,
        definition: definitionOf(table),
        key,
        columns: table.columns
          .filter(({ name }) => listed?.includes(name) ?? true)
          .map((column) => ({
            name: column.name,
            notNull: column.notNull,
            type: types.get(column.typeOid),
            portableType: spell(column),
          })),
      }
    })
  })

/** The columns of each of these tables. It fails if one is missing. */
export const describeColumns = (
  config: ConnectionConfig,
  names: ReadonlyArray<TableName>,
): Effect.Effect<Array<Array<SourceColumn>>, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config)
    yield* requireVersion(database, "capturing its log")
    const [tables, types] = [yield* describeTables(database, names), yield* TypeCatalog.load(database)]
    const spell = yield* typeSpeller(
      database,
      types,
      tables.flatMap((table) => table.columns),
    )
    return yield* Effect.forEach(names, (name) => {
      const columns = findTable(tables, name)?.columns.map((column) => ({ name: column.name, type: spell(column) }))
      return columns === undefined
        ? new Blocked({
            place: label(name),
            message: "there is no such table",
            remedy: "Create it, or correct its name.",
          })
        : Effect.succeed(columns)
    })
  })

/** Why a table cannot be captured, and the statement that lifts that. */
export type Obstacle = readonly [why: string, remedy: string]

export function obstacleOf(table: Table): Obstacle | undefined {
  for (const relation of [table, ...table.partitions]) {
    const subject = relation === table ? "it" : `its partition ${label(relation)}`
    const alter = (how: string): string => `Run ALTER TABLE ${qualified(relation)} ${how};`
    const identity = identityOf(relation)
    if (!relation.logged) return [`${subject} is unlogged`, alter("SET LOGGED")]
    if (candidateKeys(table)[0]?.deferrable && identity !== "all")
      return [`${subject} has a deferrable key, which needs REPLICA IDENTITY FULL`, alter("REPLICA IDENTITY FULL")]
    if (identity === undefined) return [`${subject} has no replica identity`, alter("REPLICA IDENTITY FULL")]
    if (identity === "all" && table.columns.some((column) => column.virtual))
      return [
        `${subject} has REPLICA IDENTITY FULL and a virtual column, so publishing it would make its updates fail`,
        alter("REPLICA IDENTITY DEFAULT"),
      ]
  }
  return undefined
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
      // The values of the reg* types and of aclitem name objects of the source.
      if (builtIn === undefined || /^_?(?:reg|aclitem)/.test(builtIn)) return element === undefined ? "text" : "text[]"
      return spellings.get(baseOf(column).join()) ?? "text"
    }
  })
}

/** A cheap digest that changes when a table appears, or something that decides whether it can be captured. */
export const digestOfTables = (database: Database): Effect.Effect<string, Failure> =>
  Effect.map(
    database.one<{ digest: string }>(`
      SELECT md5(concat(string_agg(concat(c.oid, c.xmin, i.indexrelid, i.indisvalid, has_table_privilege(c.oid, 'SELECT'),
        has_schema_privilege(c.relnamespace, 'USAGE'), pg_has_role(c.relowner, 'USAGE'), row_security_active(c.oid)),
        ',' ORDER BY c.oid, i.indexrelid), (SELECT count(*) FROM pg_publication_rel))) AS digest
      FROM pg_class c LEFT JOIN pg_index i ON i.indrelid = c.oid AND i.indisunique
      WHERE c.relkind IN ('r', 'p', 'm', 'f') AND c.relpersistence <> 't' AND c.oid >= 16384`),
    ({ digest }) => digest,
  )
