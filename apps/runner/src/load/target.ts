import type { Batch, ColumnType, Values } from "@tailrace/files"
import { Blocked, bindingId, claimsIn, type Failure, type TaskCheckpoint } from "@tailrace/pipeline"
import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"

/** A table that `load` writes to, inside one transaction. Closing its scope before `commit` undoes everything. */
export interface LoadTarget {
  /** Its name in messages. */
  readonly label: string
  /** `undefined` if there is no such table yet. */
  readonly existing: ExistingTable | undefined
  /** The tasks that write it too, where the destination keeps a record of that. */
  readonly writers?: ReadonlyArray<string>
  /** It takes one load only, so its rows need not say which file they are from. */
  readonly takesOneLoad?: boolean
  /** The most columns that a table may have. */
  readonly maxColumns?: number
  /** The name as the database would keep it, or `undefined` if it can keep none like it. */
  nameFor(column: string): string | undefined
  /** What DDL calls the type of one of the plan's new columns. */
  typeFor(column: PlannedColumn, plan: LoadPlan): string
  /** Creates or widens the table, and writes the rows. */
  write(plan: LoadPlan, batches: AsyncIterable<Batch<Values>>): Effect.Effect<LoadOutcome, Failure | RowFault>
  readonly commit: Effect.Effect<void, Failure>
}

/** The tasks whose checkpoints claim the table at this path. */
export function writersOf(checkpoints: ReadonlyArray<TaskCheckpoint>, path: ReadonlyArray<string>): Array<string> {
  const claiming = checkpoints.filter(({ checkpoint }) => claimsIn(checkpoint).includes(bindingId(path)))
  return [...new Set(claiming.map(({ task }) => task))]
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
  /** That value, as an expression. */
  readonly defaultSql: string
  /** The database computes it, so the file's values can only be compared with it. */
  readonly isGenerated?: boolean
}

export interface PlannedColumn {
  readonly name: string
  readonly type: ColumnType
  readonly existing: ExistingColumn | undefined
  /** As `Column` has them. */
  readonly isSparse?: boolean | undefined
  readonly isInt32?: boolean | undefined
}

export interface LoadPlan {
  /** In the order of a row's values. */
  readonly columns: ReadonlyArray<PlannedColumn>
  /** Empty if rows have no key. */
  readonly key: ReadonlyArray<string>
  /** The rows that the file's replace: all, or those of an earlier load of this file. Those that it still has stay. */
  readonly remove: "all" | { readonly file: string } | undefined
  /** Nothing tells which of the table's rows the file's would replace, so they are only looked for among them. */
  readonly onlyCompare: boolean
  /** The table's columns that go back to their default, in a row that stays and for which the file has no value. */
  readonly resets: ReadonlyArray<ExistingColumn>
  /** The user accepts a replacement that would otherwise be refused. */
  readonly force: boolean
}

/** Whether a row that stays has a value that it would lose by being deleted and inserted again. */
export const keepsValues = ({ columns, resets }: LoadPlan, table: ExistingTable): boolean =>
  table.columns.some(
    (column) => !column.isGenerated && !resets.includes(column) && !columns.some(({ existing }) => existing === column),
  )

export interface LoadOutcome {
  /** How many rows the file's have replaced. */
  readonly removed: number
  readonly warnings?: ReadonlyArray<string>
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

/** A write has changed another number of rows than it should. */
export const incompleteWrite = (place: string, what: string, found: number, wanted: number): Blocked =>
  new Blocked({
    place,
    message: `${found} of ${wanted} rows were ${what}: a trigger, a rule or row security has kept the others back`,
    remedy: "Load as a user to whom that does not apply, or turn it off for the load. The table is as it was.",
  })

/** After a replacement, the table does not hold just the file's rows. */
export const wrongRowCount = (place: string, found: number, wanted: number): Blocked =>
  new Blocked({
    place,
    message: `it would have ${found} rows for the file's ${wanted}: a trigger or a cascading foreign key adds or removes some`,
    remedy: "Check that the file has each row that its other rows refer to. The table is as it was.",
  })
