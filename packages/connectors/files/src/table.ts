import type { Json } from "@tailrace/documents"
import type { ColumnType } from "./options.js"

export interface Column {
  readonly name: string
  readonly type: ColumnType
  /** How it is spelled in the file, or why it is text, where that is worth saying. */
  readonly remark?: string | undefined
}

/** Rows in the file's order, each with the line on which it starts. */
export interface Batch<Row> {
  readonly rows: Array<Row>
  readonly lines: Array<number>
}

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
  batches(): AsyncIterable<Batch<Array<Json>>>
}

/** The most that one row may take in the file. It is the limit of a document. */
export const MAX_ROW_CHARACTERS = 16 * 1024 * 1024

export const placeIn = (file: string, line: number, column?: string | number): string =>
  `${file}, line ${line}${column === undefined ? "" : `, column ${column}`}`

export const countLineEnds = (text: string): number => text.match(/\r\n?|\n/g)?.length ?? 0
