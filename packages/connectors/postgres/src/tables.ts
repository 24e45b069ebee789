import { qualified, type TableName } from "./sql.js"

export const CHECKPOINTS_TABLE = "tailrace_checkpoints"

export interface Column {
  readonly name: string
  /** Its place in the table, which a rename keeps and a drop does not free. */
  readonly number: number
  /** Changes with any DDL on the column. */
  readonly version: string
  readonly typeOid: number
  readonly typeModifier: number
  /** As DDL spells it, such as `numeric(12,2)`. */
  readonly type: string
  /** As DDL spells it, if the type has one. */
  readonly collation: string | null
  readonly notNull: boolean
  /** The expression of a generated column. */
  readonly generated: string | null
  readonly virtual: boolean
  readonly hasDefault: boolean
  /** The rows that were there before it got a value. */
  readonly addedWithDefault: boolean
  readonly readable: boolean
  /** What else the text of its values depends on: each enum's label and each composite type's fields, by oid. */
  readonly spellings: { readonly [oid: string]: string } | null
}

/** A unique index over plain columns and all rows. */
export interface UniqueIndex {
  readonly columns: ReadonlyArray<string>
  readonly primary: boolean
  readonly replicaIdentity: boolean
  /** It may hold duplicates until a statement or a transaction ends. */
  readonly deferrable: boolean
  /** `NULLS NOT DISTINCT`, which came with Postgres 15. */
  readonly nullsAreEqual: boolean
}

/** What tables and their partitions both have. */
export interface Relation extends TableName {
  readonly oid: number
  /** Names its file, which every rewrite replaces. */
  readonly file: number
  readonly logged: boolean
  /** It was a table of its own before it became a partition. */
  readonly wasAttached: boolean
  /** Default (the primary key), nothing, full, or an index. */
  readonly replicaIdentity: "d" | "n" | "f" | "i"
  /** The primary key first, and deferrable ones last. */
  readonly uniqueIndexes: ReadonlyArray<UniqueIndex>
}

export interface Table extends Relation {
  readonly partitioned: boolean
  readonly isPartition: boolean
  /** Those that hold rows, at any depth. */
  readonly partitions: ReadonlyArray<Relation>
  readonly owned: boolean
  /** Row security would hide rows from this role. */
  readonly hidesRows: boolean
  readonly estimatedRows: number
  readonly comment: string | null
  readonly columns: ReadonlyArray<Column>
  /** The tables that its foreign keys point to. */
  readonly references: ReadonlyArray<number>
  /** Deleting a row sets off a foreign key's action, such as a cascade. */
  readonly hasDeleteActions: boolean
  /** Its unique and exclusion constraints of any kind. */
  readonly exclusiveIndexes: number
}

export const findTable = (tables: ReadonlyArray<Table>, name: TableName): Table | undefined =>
  tables.find(({ schema, table }) => schema === name.schema && table === name.table)

/** A table in a FROM clause: with its partitions, but without the tables that inherit from it. */
export const ownRows = (table: Table): string => `${table.partitioned ? "" : "ONLY "}${qualified(table)}`

export const isNullable = ({ columns }: Table, name: string): boolean =>
  columns.some((column) => column.name === name && !column.notNull)

/** The indexes that tell all rows apart: no column of theirs is nullable, or missing from the log. */
export const candidateKeys = ({ uniqueIndexes, columns }: Table): Array<UniqueIndex> =>
  uniqueIndexes.filter((index) =>
    index.columns.every((name) =>
      columns.some((column) => column.name === name && column.notNull && column.generated === null),
    ),
  )

/** The columns by which the log names an old row: `all`, an index's, or `undefined` if it names none. */
export function identityOf({ replicaIdentity, uniqueIndexes }: Relation): "all" | ReadonlyArray<string> | undefined {
  if (replicaIdentity === "f") return "all"
  if (replicaIdentity === "n") return undefined
  return uniqueIndexes.find(
    (index) => !index.deferrable && (replicaIdentity === "d" ? index.primary : index.replicaIdentity),
  )?.columns
}

/** The tables in their given order, except that each comes after those that its foreign keys point to. */
export function parentsFirst<Item>(items: ReadonlyArray<Item>, tableOf: (item: Item) => Table): Array<Item> {
  const visited = new Set<Item>()
  const visit = (item: Item): Array<Item> => {
    if (visited.has(item)) return []
    visited.add(item)
    const parents = tableOf(item).references.flatMap((oid) => items.filter((other) => tableOf(other).oid === oid))
    return [...parents.flatMap(visit), item]
  }
  return items.flatMap(visit)
}
