import { Blocked } from "@tailrace/pipeline"
import type { Reading } from "../options.js"
import { placeIn } from "../table.js"
import { familyOf } from "../types/profile.js"
import { NULLS_AMONG_VALUES } from "../types/words.js"
import { isEmpty, type Sample } from "./dialect.js"
import type { Cell } from "./tokenizer.js"

export interface Header {
  /** As the file has them, trimmed. Some may be empty or repeated. */
  readonly names: ReadonlyArray<string>
  /** The line on which the header starts, or 0 if there is none. */
  readonly line: number
  /** How many rows above it hold something. */
  readonly titles: number
  /** The line of a row that looks like a second header, such as one of units. */
  readonly secondLine?: number | undefined
}

const MAX_TITLE_ROWS = 30

type Row = ReadonlyArray<Cell>

const filled = (row: Row): number => row.filter((cell) => !isEmpty(cell)).length

/** The kind of a cell that holds a number, a date or a time. */
function valueKind(cell: Cell | undefined): string | undefined {
  const family = familyOf(cell?.trim() ?? "")
  return family === "boolean" ? undefined : family
}

const hasValues = (row: Row): boolean => row.some((cell) => valueKind(cell) !== undefined)

export const headerName = (cell: Cell): string => (cell ?? "").replace(/[\ufeff\u200b]/g, "").trim()

export function findHeader(file: string, sample: Sample, reading: Reading): Header {
  const { rows, lines, width } = sample
  if (!(reading.header ?? reading.columns === undefined)) {
    return { names: reading.columns ?? Array.from({ length: width }, () => ""), line: 0, titles: 0 }
  }
  const first = rows.findIndex((row) => filled(row) > 0)
  if (first < 0) return { names: reading.columns ?? [], line: 0, titles: 0 }
  const isGuessed = reading.skipLines === undefined
  const index = isGuessed ? belowTitles(sample, first) : first
  const [row = [], ...below] = rows.slice(index).filter((found) => filled(found) > 0)
  const line = lines[index] ?? 1
  if (isGuessed && reading.header === undefined && looksLikeData(row, below)) {
    const { spell } = reading
    throw new Blocked({
      place: placeIn(file, line),
      message: "this row should name the columns, but it looks like data",
      remedy: `If there is no header, give ${spell("columns", "a,b,…")} or ${spell("header", "false")}. If this is it, give ${spell("skipLines", String(line - 1))}.`,
    })
  }
  const titles = rows.slice(0, index).filter((title) => filled(title) > 0).length
  const [second = [], ...rest] = below
  const isAboveValues = (cell: Cell, at: number): boolean =>
    !isEmpty(cell) &&
    !NULLS_AMONG_VALUES.test(cell ?? "") &&
    rest.slice(0, 20).every((other) => valueKind(other[at]) !== undefined)
  const isSecondHeader = rest.length > 1 && !hasValues(second) && second.some(isAboveValues)
  const secondLine = isSecondHeader ? lines[rows.indexOf(second as Array<Cell>)] : undefined
  return { names: reading.columns ?? row.map(headerName), line, titles, secondLine }
}

/** Taking a header for a title would lose a row, so rows are passed over only for one that is clearly the header. */
function belowTitles({ rows, width }: Sample, first: number): number {
  const top = rows.slice(0, first + MAX_TITLE_ROWS)
  const isComment = (row: Row): boolean => row[0]?.startsWith("#") === true && row.length !== width
  let widestTitle = 0
  for (let index = first; index < top.length; index++) {
    const row = top[index] as Row
    if (isComment(row) || filled(row) === 0) continue
    const isWide = row.length >= width && filled(row) > widestTitle && (filled(row) * 2 > width || filled(row) > 2)
    if (!isWide) {
      // A row with its first cell empty, such as a data frame's header, is no title.
      if (isEmpty(row[0]) && width < 4) return first
      widestTitle = Math.max(widestTitle, filled(row))
      continue
    }
    const above = top.slice(first, index)
    const isSetApart = above.length > 0 && filled(above.at(-1) as Row) === 0
    const titles = above.filter((title) => filled(title) > 0 && !isComment(title))
    const isPlainTitle = (title: Row): boolean => title.length === 1 || (filled(title) === 1 && width > 2)
    if (titles.every(isPlainTitle)) return index
    const hasValuesBelow = rows.slice(index + 1, index + 20).some(hasValues)
    return !hasValues(row) && (isSetApart || hasValuesBelow) ? index : first
  }
  return first
}

/** Each column that holds numbers or dates has one in this row too. Years, though, often name columns. */
function looksLikeData(row: Row, below: ReadonlyArray<Row>): boolean {
  const typed = row.flatMap((cell, index) => {
    const cells = below.slice(0, 20).flatMap((other) => (isEmpty(other[index]) ? [] : [other[index]]))
    const kind = valueKind(cells[0])
    return kind !== undefined && !isEmpty(cell) && cells.every((other) => valueKind(other) === kind)
      ? [{ cell, kind }]
      : []
  })
  const isYear = ({ cell }: { cell: Cell }): boolean => /^(?:19|20)\d\d$/.test(headerName(cell))
  return typed.every(({ cell, kind }) => valueKind(cell) === kind) && !typed.every(isYear)
}

/** Names the nameless by their position, and numbers the repeats. Case does not count, as in most databases. */
export function uniqueNames(names: ReadonlyArray<string>): Array<string> {
  const given = new Set(names.map((name) => name.toLowerCase()))
  const taken = new Set<string>()
  return names.map((name, index) => {
    const base = name === "" ? `column_${index + 1}` : name
    let unique = base
    const isTaken = (): boolean =>
      taken.has(unique.toLowerCase()) || (unique !== name && given.has(unique.toLowerCase()))
    for (let count = 2; isTaken(); count++) unique = `${base}_${count}`
    taken.add(unique.toLowerCase())
    return unique
  })
}
