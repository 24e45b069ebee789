import { type Batch, countLineEnds, MAX_ROW_CHARACTERS } from "../table.js"

/** An empty `delimiter` or `quote` stands for none. */
export interface Dialect {
  readonly delimiter: string
  readonly quote: string
  readonly escape: string
  /** Spaces around unquoted cells are padding. */
  readonly trim: boolean
  /** The escape works outside quotes too, as in the text dumps of Postgres and MySQL. */
  readonly escapesUnquoted?: boolean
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
const [TAB, LF, CR, SPACE] = [9, 10, 13, 32]

/** What a backslash makes of the letter after it in a text dump. Before any other character it stands for that one. */
const CONTROLS: Readonly<Record<string, string>> = {
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  0: "\0",
  Z: "\x1a",
}

/** Cuts text into rows of cells. Chunks may end anywhere, and each line may end in LF, CRLF or CR. */
export class Tokenizer {
  private text = ""
  private isLast = false
  /** An unfinished row is read again only once its text has doubled, which keeps the time linear in its length. */
  private awaitedLength = 0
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
    this.text += chunk
    if (!isLast && this.text.length < this.awaitedLength) return batch
    // Old programs end a file with Ctrl-Z.
    if (isLast && this.text.endsWith("\x1a")) this.text = this.text.slice(0, -1)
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
    this.awaitedLength = Math.min(2 * this.text.length, MAX_ROW_CHARACTERS + 1)
    return batch
  }

  /** Gives where the next row starts. */
  private readRow(start: number, cells: Array<Cell>): number {
    const { text, quoteCode } = this
    const { delimiter, trim, escapesUnquoted } = this.dialect
    this.innerLines = 0
    for (let at = start; ; at += delimiter.length) {
      let first = at
      if (trim) while (this.isPadding(text.charCodeAt(first))) first++
      if (first < text.length && text.charCodeAt(first) === quoteCode) {
        at = this.readQuoted(first + 1, cells)
        if (at === UNFINISHED) return UNFINISHED
      } else {
        const end = escapesUnquoted ? this.endOfEscaped(at) : this.endOfBare(at)
        const cell = trim ? text.slice(at, end).trim() : text.slice(at, end)
        const isNull = cell === "" || (cell.length <= this.longestNull && this.nulls.includes(cell))
        cells.push(isNull ? null : escapesUnquoted ? this.unescaped(cell) : cell)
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

  private isPadding(code: number): boolean {
    return code === SPACE || (code === TAB && this.dialect.delimiter !== "\t")
  }

  /** As `endOfBare`, but passes each delimiter or line end that follows an odd number of escapes. */
  private endOfEscaped(start: number): number {
    const { text } = this
    for (let from = start; ; ) {
      const end = this.endOfBare(from)
      let before = end
      while (before > from && text[before - 1] === this.dialect.escape) before--
      if (end === text.length || (end - before) % 2 === 0) return end
      if (text[end] === "\n") this.innerLines++
      from = end + 1
    }
  }

  private unescaped(cell: string): string {
    const { escape: escaper } = this.dialect
    let [result, from] = ["", 0]
    for (let at = cell.indexOf(escaper); at >= 0 && at + 1 < cell.length; at = cell.indexOf(escaper, from)) {
      const next = cell[at + 1] as string
      result += cell.slice(from, at) + ((escaper === "\\" && CONTROLS[next]) || next)
      from = at + 2
    }
    return result + cell.slice(from)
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
