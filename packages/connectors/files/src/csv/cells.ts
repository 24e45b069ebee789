import { familyOf } from "../types/profile.js"
import type { Cell } from "./tokenizer.js"

export type Row = ReadonlyArray<Cell>

export const isEmpty = (cell: Cell | undefined): boolean => cell === null || cell === undefined || cell.trim() === ""

/** How many of a row's cells hold something. */
export const filled = (row: Row): number => row.reduce((count, cell) => count + Number(!isEmpty(cell)), 0)

/** A row's length without the empty cells at its end. */
export const usedLength = (row: Row): number => row.findLastIndex((cell) => !isEmpty(cell)) + 1

/** The kind of a cell that holds a number, a date or a time. */
export function valueKind(cell: Cell | undefined): string | undefined {
  const family = isEmpty(cell) ? undefined : familyOf((cell as string).trim())
  return family === "boolean" ? undefined : family
}

export const hasValues = (row: Row): boolean => row.some((cell) => valueKind(cell) !== undefined)
