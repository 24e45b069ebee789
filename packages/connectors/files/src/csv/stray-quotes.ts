import { type Row, valueKind } from "./cells.js"

/**
 * In text that is written without quoting, a cell that starts with a quote runs on to the next quote, and takes the rows
 * in between with it. Such a row falls apart into lines that each have the table's width. That is `possible` for a real
 * cell of several lines too; it is `plain` if the lines also have numbers or dates in the same columns.
 */
export function foldedRows(row: Row, delimiter: string, width: number): "plain" | "possible" | undefined {
  if (width < 2 || !row.some((cell) => cell !== null && /[\r\n]/.test(cell))) return undefined
  const lines: Array<Array<string>> = [[]]
  for (const cell of row) {
    const pieces = (cell ?? "").split(/[\r\n]+/)
    for (const [index, piece] of pieces.entries()) {
      if (index > 0) lines.push([])
      for (const part of pieces.length > 1 ? piece.split(delimiter) : [piece]) lines.at(-1)?.push(part)
    }
  }
  const whole = lines.filter((line) => line.length === width)
  if (whole.length * 4 <= lines.length * 3) return undefined
  const [first = [], ...rest] = whole.slice(0, 20)
  const isColumnOfValues = (cell: string, at: number): boolean =>
    valueKind(cell) !== undefined && rest.every((line) => valueKind(line[at]) === valueKind(cell))
  return first.some(isColumnOfValues) ? "plain" : "possible"
}
