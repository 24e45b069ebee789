import { type Batch, countLineEnds, MAX_ROW_CHARACTERS } from "../table.js"

/** An empty `delimiter` or `quote` stands for none. */
export interface Dialect {
  readonly delimiter: string
  readonly quote: string
  readonly escape: string
  /** Spaces around unquoted cells are padding. */
  readonly trim: boolean
}

/** `null` is a cell with nothing in it, not even quotes, or an unquoted spelling of null. */
export type Cell = string | null

export class CsvSyntaxError extends Error {
  constructor(
    message: string,
    readonly line: number,
    /** From 0. */
    readonly cell: number,
  ) {
    super(message)
  }
}

/** The row goes on in text that has not come yet. */
const UNFINISHED = -1
const [LF, CR, SPACE] = [10, 13, 32]

/** Cuts text into rows of cells. Chunks may end anywhere, and each line may end in LF, CRLF or CR. */
export class Tokenizer {
  private text = ""
  private isLast = false
  // The next of each that is known, so that no stretch of text is searched twice.
  private nextDelimiter = -1
  private nextFeed = -1
  private nextReturn = -1
  /** The line ends inside the quotes of the row being read. */
  private innerLines = 0
  private readonly quoteCode: number
  private readonly longestNull: number

  constructor(
    private readonly dialect: Dialect,
    private readonly nulls: ReadonlyArray<string> = [],
    private line = 1,
  ) {
    this.quoteCode = dialect.quote.charCodeAt(0)
    this.longestNull = Math.max(0, ...nulls.map((spelling) => spelling.length))
  }

  /** The rows that this chunk completes, added to `batch`. Throws a `CsvSyntaxError`. */
  push(chunk: string, isLast = false, batch: Batch<Array<Cell>> = { rows: [], lines: [] }): Batch<Array<Cell>> {
    // Old programs end a file with Ctrl-Z.
    this.text = isLast && (this.text + chunk).endsWith("\x1a") ? (this.text + chunk).slice(0, -1) : this.text + chunk
    this.isLast = isLast
    this.nextDelimiter = this.nextFeed = this.nextReturn = -1
    let at = 0
    while (at < this.text.length) {
      const cells: Array<Cell> = []
      const next = this.readRow(at, cells)
      if ((next === UNFINISHED ? this.text.length : next) - at > MAX_ROW_CHARACTERS) {
        throw this.fault("the row is longer than 16 MiB, or a quote in it is never closed", cells)
      }
      if (next === UNFINISHED) break
      batch.rows.push(cells)
      batch.lines.push(this.line)
      this.line += 1 + this.innerLines
      at = next
    }
    this.text = this.text.slice(at)
    return batch
  }

  /** Gives where the next row starts. */
  private readRow(start: number, cells: Array<Cell>): number {
    const { text, quoteCode } = this
    const { delimiter, trim } = this.dialect
    this.innerLines = 0
    for (let at = start; ; at += delimiter.length) {
      let first = at
      if (trim) while (text.charCodeAt(first) === SPACE) first++
      if (first < text.length && text.charCodeAt(first) === quoteCode) {
        at = this.readQuoted(first + 1, cells)
        if (at === UNFINISHED) return UNFINISHED
      } else {
        const end = this.endOfBare(at)
        const cell = trim ? text.slice(at, end).trim() : text.slice(at, end)
        cells.push(cell === "" || (cell.length <= this.longestNull && this.nulls.includes(cell)) ? null : cell)
        at = end
      }
      if (at === text.length) return this.isLast ? at : UNFINISHED
      const code = text.charCodeAt(at)
      if (code === LF) return at + 1
      if (code !== CR) continue
      if (at + 1 === text.length) return this.isLast ? at + 1 : UNFINISHED
      return at + (text.charCodeAt(at + 1) === LF ? 2 : 1)
    }
  }

  private endOfBare(at: number): number {
    if (this.nextDelimiter < at) this.nextDelimiter = this.find(this.dialect.delimiter, at)
    if (this.nextFeed < at) this.nextFeed = this.find("\n", at)
    if (this.nextReturn < at) this.nextReturn = this.find("\r", at)
    return Math.min(this.nextDelimiter, this.nextFeed, this.nextReturn)
  }

  private find(sought: string, from: number): number {
    const found = sought === "" ? -1 : this.text.indexOf(sought, from)
    return found < 0 ? this.text.length : found
  }

  /** Gives where the cell ends, which is at a delimiter or the end of a line. */
  private readQuoted(start: number, cells: Array<Cell>): number {
    const { text } = this
    const { quote, escape: escaper } = this.dialect
    let cell = ""
    let from = start
    let close = this.find(quote, start)
    for (; close < text.length; close = this.find(quote, from)) {
      const part = text.slice(from, close)
      from = close + 1
      if (escaper === quote) {
        cell += part
        if (text[from] !== quote) break
        cell += text[from++]
      } else {
        const pieces = escaper === "" ? [part] : part.split(escaper + escaper)
        const isEscaped = escaper !== "" && pieces.at(-1)?.endsWith(escaper)
        cell += isEscaped ? pieces.join(escaper).slice(0, -1) + quote : pieces.join(escaper)
        if (!isEscaped) break
      }
    }
    if (close === text.length) {
      if (this.isLast) throw this.fault("the quote that opens this cell is never closed", cells)
      return UNFINISHED
    }
    const end = this.endOfBare(from)
    if (end === text.length && !this.isLast) return UNFINISHED
    if (end > from && text.slice(from, end).trim() !== "")
      throw this.fault("text follows the cell's closing quote", cells)
    if (cell.includes("\n") || cell.includes("\r")) this.innerLines += countLineEnds(cell)
    cells.push(cell)
    return end
  }

  private fault(message: string, cells: ReadonlyArray<Cell>): CsvSyntaxError {
    return new CsvSyntaxError(message, this.line + this.innerLines, cells.length)
  }
}
