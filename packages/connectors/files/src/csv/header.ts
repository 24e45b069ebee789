import { Blocked } from "@tailrace/pipeline"
import type { Reading } from "../options.js"
import { placeIn } from "../table.js"
import { NULLS_AMONG_VALUES } from "../types/words.js"
import { filled, hasValues, isEmpty, type Row, valueKind } from "./cells.js"
import type { Sample } from "./dialect.js"
import { likenessToData } from "./first-row.js"
import type { Cell } from "./tokenizer.js"

export interface Header {
  /** As the file has them, trimmed. Some may be empty or repeated. */
  readonly names: ReadonlyArray<string>
  /** The line on which the header starts, or 0 if there is none. */
  readonly line: number
  readonly warnings: ReadonlyArray<string>
}

const MAX_TITLE_ROWS = 30
/** Each column costs memory in the first pass, and no destination takes nearly as many. */
const MAX_COLUMNS = 100_000

export const headerName = (cell: Cell): string => (cell ?? "").replace(/[\ufeff\u200b]/g, "").trim()

export function findHeader(file: string, sample: Sample, reading: Reading): Header {
  const { rows, lines, width } = sample
  const { spell } = reading
  const checked = (count: number, line: number): number => {
    if (count <= MAX_COLUMNS) return count
    const remedy = `Check the file's line ends, or give ${spell("delimiter", "X")} with what separates its cells.`
    throw new Blocked({ place: placeIn(file, line), message: `the row has more than ${MAX_COLUMNS} cells`, remedy })
  }
  if (!(reading.header ?? reading.columns === undefined)) {
    const names = reading.columns ?? Array.from({ length: checked(width, lines[0] ?? 1) }, () => "")
    return { names, line: 0, warnings: [] }
  }
  const first = rows.findIndex((row) => filled(row) > 0)
  if (first < 0) return { names: reading.columns ?? [], line: 0, warnings: [] }
  const isGuessed = reading.skipLines === undefined
  const index = isGuessed ? belowTitles(sample, first) : first
  const [row = [], ...below] = rows.slice(index).filter((found) => filled(found) > 0)
  const line = lines[index] ?? 1
  checked(row.length, line)
  const names = reading.columns ?? row.map(headerName)

  const likeness = reading.header === undefined ? likenessToData(row, below) : "unlike"
  const skipping = index > first ? `${spell("skipLines", line - 1)} and ` : ""
  const [ifData, ifHeader] = [`${skipping}${spell("header", false)}`, spell("header", true)]
  if (likeness === "plain" && isGuessed) {
    throw new Blocked({
      place: placeIn(file, line),
      message: "this row should name the columns, but it looks like data",
      remedy: `If there is no header, give ${ifData}, with ${spell("columns", ["a", "b", "…"])} for names. If this is it, give ${ifHeader}.`,
    })
  }
  const second = secondHeader(below)
  const secondLine = second && (lines[rows.indexOf(second as Array<Cell>)] as number)
  const warnings = [
    index > first && `line ${line} is taken for the header; ${ifNoTitle(sample, first, reading)}`,
    likeness !== "unlike" &&
      `line ${line} is taken for the header, but may be data; if so give ${ifData}, or else ${ifHeader}`,
    secondLine !== undefined &&
      `line ${secondLine} makes columns text; if it is no data, give ${spell("skipLines", secondLine)} and ${spell("columns", uniqueNames(names))}`,
  ]
  return { names, line, warnings: warnings.filter((warning) => typeof warning === "string") }
}

/** The options that name `count` columns, where the header names fewer. */
export function spellWiderHeader(
  names: ReadonlyArray<string>,
  count: number,
  hasHeader: boolean,
  reading: Reading,
): string {
  const all = uniqueNames(Array.from({ length: Math.min(count, names.length + 20) }, (_, at) => names[at] ?? ""))
  return `${hasHeader ? `${reading.spell("header", true)} and ` : ""}${reading.spell("columns", all)}`
}

function ifNoTitle({ rows, width, skipped }: Sample, first: number, reading: Reading): string {
  const title = rows[first] as Row
  const isTooNarrow = title.length > 1 && title.length < width
  const widening = isTooNarrow ? `, ${spellWiderHeader(title.map(headerName), width, true, reading)}` : ""
  return `if what is above is no title, give ${reading.spell("skipLines", skipped)}${widening}`
}

/** The first row below the header, if it looks like a second header, such as one of units. */
function secondHeader([second = [], ...rest]: ReadonlyArray<Row>): Row | undefined {
  const next = rest.slice(0, 20)
  const isAboveValues = (cell: Cell, at: number): boolean =>
    !isEmpty(cell) && !NULLS_AMONG_VALUES.test(cell ?? "") && next.every((other) => valueKind(other[at]) !== undefined)
  return rest.length > 1 && !hasValues(second) && second.some(isAboveValues) ? second : undefined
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
    const hasValuesBelow = rows.slice(index + 1, index + 20).some(hasValues)
    const isPlainTitle = (title: Row): boolean => title.length === 1 || (filled(title) === 1 && width > 2)
    const [title] = titles
    if (title === undefined) return index
    if (titles.every(isPlainTitle)) return isSetApart || hasValuesBelow || !headsOneColumn(title, row) ? index : first
    return !hasValues(row) && (isSetApart || (hasValuesBelow && !headsWiderRows(title, width))) ? index : first
  }
  return first
}

const continuesSentence = (row: Row): boolean => row.slice(1).every((cell) => cell?.startsWith(" "))

/** `tags` above `red|blue`, or any one cell above `Smith, Ann`, may be the header of a single column. */
const headsOneColumn = (title: Row, row: Row): boolean =>
  title.length === 1 && (/^[\p{Ll}_]+$/u.test(headerName(title[0] ?? null)) || continuesSentence(row))

/** Names for most of the columns are a header that is too short, rather than a title. */
const headsWiderRows = (title: Row, width: number): boolean =>
  title.length > 1 &&
  filled(title) * 2 >= width &&
  !hasValues(title) &&
  !continuesSentence(title) &&
  !title[0]?.endsWith(":")

/** Names the nameless by their position, and numbers the repeats. Case does not count, as in most databases. */
export function uniqueNames(names: ReadonlyArray<string>): Array<string> {
  const given = new Set(names.map((name) => name.toLowerCase()))
  const taken = new Set<string>()
  const lastNumber = new Map<string, number>()
  return names.map((name, index) => {
    const base = name === "" ? `column_${index + 1}` : name
    let unique = base
    const isTaken = (): boolean =>
      taken.has(unique.toLowerCase()) || (unique !== name && given.has(unique.toLowerCase()))
    let number = lastNumber.get(base.toLowerCase()) ?? 1
    while (isTaken()) unique = `${base}_${++number}`
    lastNumber.set(base.toLowerCase(), number)
    taken.add(unique.toLowerCase())
    return unique
  })
}
