import type { Json } from "@tailrace/documents"
import type { Batch, ColumnType } from "@tailrace/files"
import type { Failure } from "@tailrace/pipeline"
import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"

/** A table that `load` writes to, inside one transaction. Closing its scope before `commit` undoes everything. */
export interface LoadTarget {
  /** Its name in messages. */
  readonly label: string
  /** `undefined` if there is no such table yet. */
  readonly existing: ExistingTable | undefined
  /** It takes one load only, so its rows need not say which file they are from. */
  readonly takesOneLoad?: boolean
  /** The name as the database would keep it, or `undefined` if it can keep none like it. */
  nameFor(column: string): string | undefined
  /** What DDL calls a type. */
  typeFor(type: ColumnType): string
  /** Creates or widens the table, and writes the rows. */
  write(plan: LoadPlan, batches: AsyncIterable<Batch<Array<Json>>>): Effect.Effect<LoadOutcome, Failure | RowFault>
  readonly commit: Effect.Effect<void, Failure>
}

export interface ExistingTable {
  readonly columns: ReadonlyArray<ExistingColumn>
  /** Each set of columns that is unique, the primary key first. */
  readonly keys: ReadonlyArray<ReadonlyArray<string>>
  readonly isEmpty: boolean
  /** The values in its `FILE_COLUMN`. */
  readonly files: ReadonlyArray<string>
}

export interface ExistingColumn {
  readonly name: string
  /** As DDL spells it. */
  readonly declared: string
  /** How to read a cell for it; `undefined` if it takes any type. */
  readonly type: ColumnType | undefined
  readonly notNull: boolean
  /** It gets a value when none is written. */
  readonly hasDefault: boolean
}

export interface PlannedColumn {
  readonly name: string
  readonly type: ColumnType
  readonly existing: ExistingColumn | undefined
}

export interface LoadPlan {
  /** In the order of a row's values. */
  readonly columns: ReadonlyArray<PlannedColumn>
  /** Empty if rows have no key. */
  readonly key: ReadonlyArray<string>
  /** The rows to delete first: all, or those that an earlier load took from this file. */
  readonly remove: "all" | { readonly file: string } | undefined
  /** Nothing tells which of the table's rows the file's would replace, so they are only looked for among them. */
  readonly onlyCompare: boolean
}

export interface LoadOutcome {
  readonly removed: number
  /** With `onlyCompare`: the table holds every row of the file. */
  readonly holdsAll?: boolean
}

/** Says which file a row of a table without a key came from, so that loading it again can replace them. */
export const FILE_COLUMN = "_meta/file"

/** The database refused a row. The command finds its line. */
export class RowFault extends Data.TaggedError("RowFault")<{
  /** Its place among the rows, from 0, or its values in some columns as the database prints them. */
  readonly row: number | { readonly columns: ReadonlyArray<string>; readonly values: string }
  readonly column?: string | undefined
  readonly message: string
  readonly remedy: string
}> {}

export const REPEATED_KEY = {
  message: "an earlier row of the file has the same key",
  remedy: "Remove one of the two, or give --key the columns that tell them apart.",
}

export const DOES_NOT_FIT = "Correct the file, or change the table so that it can hold the value."
