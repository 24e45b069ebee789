import { identifier, qualified, type TableName } from "./sql.js"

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
  /** `GENERATED ALWAYS AS IDENTITY`, which no UPDATE may set. */
  readonly isAlwaysIdentity: boolean
  /** For a domain over an enum: that enum, as DDL spells it. */
  readonly enumType: string | null
  /** The rows that were there before it got a value. */
  readonly addedWithDefault: boolean
  readonly readable: boolean
  readonly comment: string | null
  /** What else the text of its values depends on: each enum's labels and each composite type's fields. */
  readonly spellings: { readonly [oid: string]: string } | null
}

/** A unique index over plain columns and all rows. */
export interface UniqueIndex {
  /** Its constraint's oid, which REINDEX keeps, or else its own. */
  readonly id: number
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
  /** The transaction that last changed its definition, or gave it its file. */
  readonly version: number
  /** Default (the primary key), nothing, full, or an index. */
  readonly replicaIdentity: "d" | "n" | "f" | "i"
  /** The primary key first, and deferrable ones last. */
  readonly uniqueIndexes: ReadonlyArray<UniqueIndex>
}

export interface Partition extends Relation {
  /** For itself and each partitioned table between it and the root, by oid: the transaction that attached it. */
  readonly links: { readonly [oid: string]: string }
}

export interface Table extends Relation {
  readonly partitioned: boolean
  readonly isPartition: boolean
  /** Those that hold rows, at any depth. */
  readonly partitions: ReadonlyArray<Partition>
  readonly foreignPartitions: ReadonlyArray<Partition>
  /** The number of the last column that it ever had. */
  readonly lastNumber: number
  /** Other tables inherit from it. The chunks of a TimescaleDB hypertable do too. */
  readonly children: "tables" | "chunks" | null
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

export const isSameTable = (left: TableName, right: TableName): boolean =>
  left.schema === right.schema && left.table === right.table

export const findTable = (tables: ReadonlyArray<Table>, name: TableName): Table | undefined =>
  tables.find((table) => isSameTable(table, name))

/** A table in a FROM clause: with its partitions, but without the tables that inherit from it. */
export const ownRows = (table: Table): string => `${table.partitioned ? "" : "ONLY "}${qualified(table)}`

/** The rows that a destination's table holds. A hypertable puts those that it is given into its chunks. */
export const writtenRows = (table: Table): string => (table.children === "tables" ? ownRows(table) : qualified(table))

/** A column as an operand. Postgres finds no operator for a domain over an enum. */
export function operand({ columns }: Table, name: string, prefix = ""): string {
  const enumType = columns.find((column) => column.name === name)?.enumType ?? null
  return `${prefix}${identifier(name)}${enumType === null ? "" : `::${enumType}`}`
}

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
