import type { Text } from "../bytes/text.js"
import type { ParserOptions } from "../options.js"
import type { Batch } from "../table.js"
import { isEmpty, type Row, usedLength } from "./cells.js"
import { type Cell, CsvSyntaxError, type Dialect, Tokenizer } from "./tokenizer.js"

/** Where two fit alike, the earlier is meant, since the later is the more common inside cells. */
const DELIMITERS = { "\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas" }

export const describeDelimiter = ({ delimiter }: Dialect): string =>
  delimiter === "" ? "one column" : `separated by ${DELIMITERS[delimiter as ","] ?? JSON.stringify(delimiter)}`

/** The start of a file, cut up in the dialect that fits it best. */
export interface Sample extends Batch<Array<Cell>> {
  readonly dialect: Dialect
  /** The lines that are passed over unread. */
  readonly skipped: number
  /** How many cells most rows have. */
  readonly width: number
  /** Every cell has quotes, so that they say nothing about an empty one. */
  readonly quotesAll: boolean
}

const named = (option: string): string => ({ none: "", tab: "\t", "\\t": "\t" })[option] ?? option

export function sampleOf({ sample, isShort }: Text, options: ParserOptions): Sample {
  const [hint, hinted] = /^"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])/i.exec(sample) ?? []
  const skipped = Math.max(options.skipLines ?? 0, hint === undefined ? 0 : 1)
  const text = new LineSkipper(skipped).push(sample)
  const given = options.delimiter === undefined ? hinted : named(options.delimiter)

  const attempts = (given === undefined ? Object.keys(DELIMITERS) : [given]).map((delimiter) => {
    const tried = dialectsWith(delimiter, text, options).map((dialect) => attempt(text, isShort, dialect, skipped))
    const chosen = tried.find(({ isBroken }) => !isBroken) ?? (tried[0] as Attempt)
    const dump = tried.find(({ dialect }) => dialect.escapesUnquoted)
    return dump !== undefined && dump.fit > chosen.fit ? dump : chosen
  })
  let best = attempts.reduce((leader, other) => (other.fit > leader.fit ? other : leader))
  // Told that nothing stands above the header, a delimiter that the header lacks is part of the values.
  const isHeaderAlone = options.skipLines === 0 && (options.header ?? !options.columns) && best.firstWidth === 1
  if ((best.fit === 0 || isHeaderAlone) && given === undefined)
    best = attempt(text, isShort, { ...best.dialect, delimiter: "" }, skipped)
  return { ...best, skipped, quotesAll: quotesAll(text, isShort, best.dialect) }
}

function quotesAll(text: string, isWhole: boolean, { quote, delimiter }: Dialect): boolean {
  if (quote === "" || delimiter === "") return false
  const withoutContent = text.split(quote).map((part, index) => (index % 2 === 0 ? part : quote))
  const lines = withoutContent
    .join("")
    .split(/[\r\n]+/)
    .slice(0, isWhole ? undefined : -1)
  return lines.every(
    (line) => !line.includes(delimiter) || line.split(delimiter).every((cell) => cell.startsWith(quote)),
  )
}

/** From the most likely to the least. The first that the sample does not contradict is taken. */
function dialectsWith(delimiter: string, text: string, options: ParserOptions): Array<Dialect> {
  const lines = text
    .replace(/"[^"]*"/g, '"')
    .split(/[\r\n]+/, 50)
    .filter((line) => delimiter !== "" && line.includes(delimiter))
  const isPadded = (line: string): boolean =>
    line.split(delimiter).every((cell, index) => index === 0 || /^(?:[ \t"]|$)/.test(cell))
  const trim =
    options.trim ??
    ([" ", "\t"].some((space) => space !== delimiter && lines[0]?.includes(delimiter + space)) && lines.every(isPadded))
  const hasSingleQuotes = lines[0]?.split(delimiter).every((cell) => /^'.*'$/.test(cell.trim())) === true
  const quote = named(options.quote ?? (hasSingleQuotes ? "'" : '"'))
  const usual = { delimiter, quote, escape: named(options.escape ?? quote), trim }
  const hasOwnEscape = options.escape !== undefined && usual.escape !== quote && usual.escape !== ""
  const dump = hasOwnEscape ? [{ ...usual, escapesUnquoted: true }] : []
  if (quote === "" && hasOwnEscape) return dump
  return [
    usual,
    ...dump,
    ...(options.escape === undefined && text.includes(`\\${quote}`) ? [{ ...usual, escape: "\\" }] : []),
    // Many programs write tab-separated text without any quoting.
    ...(options.quote === undefined && delimiter === "\t" ? [{ ...usual, quote: "" }] : []),
  ]
}

interface Attempt extends Omit<Sample, "skipped" | "quotesAll"> {
  readonly isBroken: boolean
  /** How many cells the first row with any content has. */
  readonly firstWidth: number | undefined
  /** 0 if the delimiter is not what separates this file's cells. */
  readonly fit: number
}

function attempt(text: string, isWhole: boolean, dialect: Dialect, skipped: number): Attempt {
  const batch: Batch<Array<Cell>> = { rows: [], lines: [] }
  let isBroken = false
  try {
    new Tokenizer(dialect, [], skipped + 1).push(text, isWhole, batch)
  } catch (error) {
    if (!(error instanceof CsvSyntaxError)) throw error
    isBroken = true
  }
  const rows = batch.rows.filter((row) => !row.every(isEmpty))
  const widths = rows.map((row) => row.length)
  const [width, count] = usualWidth(rows)
  const single = widths.filter((found) => found === 1).length
  const areNumbers = (): boolean =>
    dialect.delimiter === "," && batch.rows.every((row) => row.length === 1 || /^-?[\d.]+,\d+$/.test(row.join()))
  const isOneColumn = widths[0] === 1 && (((count < 2 || widths.at(-1) === 1) && single >= count) || areNumbers())
  // A delimiter that the first row lacks, or that trips over quotes, must do clearly better than one that does not.
  const doubt = (widths[0] === 1 ? 0.6 : 1) * (isBroken ? 0.5 : 1) * (isPadding(dialect, rows) ? 0.5 : 1)
  const fit = isOneColumn || count === 0 ? 0 : (count / widths.length) * doubt
  return { ...batch, dialect, width, firstWidth: widths[0], isBroken, fit }
}

/** The width above 1 that the most rows have, and how many do. Empty cells at a row's end may count or not. */
function usualWidth(rows: ReadonlyArray<Row>): readonly [width: number, count: number] {
  const spans = rows.map((row) => ({ least: usedLength(row), most: row.length }))
  const widths = [...new Set(spans.map(({ most }) => most))].filter((width) => width > 1)
  const counted = widths.map(
    (width) => [width, spans.filter(({ least, most }) => least <= width && width <= most).length] as const,
  )
  return counted.sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [1, 0]
}

/** Statements pad their cells with a tab, so that a spreadsheet keeps them as text. Each tab is then beside a delimiter. */
function isPadding({ delimiter }: Dialect, rows: ReadonlyArray<Row>): boolean {
  if (delimiter !== "\t") return false
  const split = rows.filter((row) => row.length > 1)
  const isBesideDelimiter = (row: Row, at: number): boolean =>
    /^"?(?:[,;|]|$)/.test(row[at] ?? "") || /[,;|]"?$/.test(row[at - 1] ?? "")
  const isPadded = (row: Row): boolean =>
    row.some((cell) => /[,;|]/.test(cell ?? "")) && row.every((_, at) => at === 0 || isBesideDelimiter(row, at))
  return split.every(isPadded)
}

/** Drops the first lines of a text, whatever is in them. */
export class LineSkipper {
  private endedInReturn = false

  constructor(private left: number) {}

  push(chunk: string): string {
    if (chunk === "") return chunk
    let text = this.endedInReturn && chunk.startsWith("\n") ? chunk.slice(1) : chunk
    this.endedInReturn = false
    for (; this.left > 0; this.left--) {
      const end = /\r\n?|\n/.exec(text)
      if (end === null) return ""
      text = text.slice(end.index + end[0].length)
      this.endedInReturn = text === "" && end[0] === "\r"
    }
    return text
  }
}
