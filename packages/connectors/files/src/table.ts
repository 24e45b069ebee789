import type { Json } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { ColumnType } from "./options.js"

export interface Column {
  readonly name: string
  readonly type: ColumnType
  /** How it is spelled in the file, or why it is text, where that is worth saying. */
  readonly remark?: string | undefined
  /** If it holds integers, each fits into 32 bits. */
  readonly isInt32?: boolean | undefined
  /** Some JSON objects lack it. */
  readonly isSparse?: boolean | undefined
}

/** Rows in the file's order, each with the line on which it starts. */
export interface Batch<Row> {
  readonly rows: Array<Row>
  readonly lines: Array<number>
  /** With `keepsBadRows`: what is wrong with a row, by its index. */
  faults?: Map<number, RowError>
}

export interface RowError {
  readonly error: Blocked
  /** The row's text, if it could not be cut into values. */
  readonly text?: string | undefined
}

/** Converts a value of the batch's row `at`. One that does not fit stays as it is, and gives the row a fault. */
export function convertOrKeep<Value extends Json>(
  batch: Batch<unknown>,
  at: number,
  value: Value,
  convert: (value: Value, line: number) => Json,
): Json {
  try {
    return convert(value, batch.lines[at] as number)
  } catch (error) {
    if (!(error instanceof Blocked)) throw error
    if (!batch.faults?.has(at)) batch.faults = (batch.faults ?? new Map()).set(at, { error })
    return value
  }
}

/** A row's values, in the order of the columns. `undefined` is a property that its JSON object lacks. */
export type Values = Array<Json | undefined>

/**
 * A file that has been read through once, so that its columns' types hold for every row.
 * Decimals, dates and times are strings in their standard spelling.
 */
export interface Table {
  readonly name: string
  /** Such as "CSV, windows-1252, separated by semicolons". */
  readonly dialect: string
  readonly columns: ReadonlyArray<Column>
  readonly rowCount: number
  /** What was guessed or left out, which a person should check. */
  readonly warnings: ReadonlyArray<string>
  /** Reads the file again. It throws a `Failure`. */
  batches(): AsyncIterable<Batch<Values>>
}

/** The most that one row may take in the file. It is the limit of a document. */
export const MAX_ROW_CHARACTERS = 16 * 1024 * 1024

export const placeIn = (file: string, line: number, column?: string | number): string =>
  `${file}, line ${line}${column === undefined ? "" : `, column ${column}`}`

export const countLineEnds = (text: string): number => text.match(/\r\n?|\n/g)?.length ?? 0
