import { excerpt } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import { ERROR_MESSAGE, isErrorText, PAGE_START } from "../error-text.js"
import { failedExport } from "../failed-export.js"
import type { Reading } from "../options.js"
import { type Batch, placeIn } from "../table.js"
import { knownType } from "../types/decide.js"
import { familyOf, Profile } from "../types/profile.js"
import { NULLS_AMONG_VALUES } from "../types/words.js"
import { isEmpty, type Row, usedLength } from "./cells.js"
import type { Sample } from "./dialect.js"
import { type Header, headerName, spellWiderHeader } from "./header.js"
import { foldedRows } from "./stray-quotes.js"

const TOTAL = /^(?:(?:grand |sub-?)?total[se]?|sum|summe|gesamt(?:summe)?|totaal)\s*:?$/i

/** Rows of one kind, for a warning. */
class Tally {
  count = 0
  private firstLine = 0

  add(line: number): void {
    if (this.count++ === 0) this.firstLine = line
  }

  warn(what: string): string | undefined {
    return this.count === 0 ? undefined : `${what}, first on line ${this.firstLine}`
  }
}

/** What the first pass learns of the rows below a header. */
export class Survey {
  readonly profiles: ReadonlyArray<Profile>
  /** By column: it has a name or a value. */
  readonly isUsed: Array<boolean>
  readonly short = new Tally()
  readonly repeats = new Tally()
  /** Rows with a quoted cell that may be several rows. */
  readonly folded = new Tally()
  rowCount = 0
  /** How many cells the longest row has. */
  longest = 0
  /** The rows from this line on are no data. */
  footerLine = Number.POSITIVE_INFINITY
  footerWarning: string | undefined
  /** The last row is data, and the only one with too few cells. */
  endsShort = false
  /** The start of an error message or page, after which no whole row follows. */
  errorAtEnd: string | undefined
  private readonly namedWidth: number
  /** The last rows so far, which may turn out to be the footer. */
  private held: Batch<Row> = { rows: [], lines: [] }

  constructor(
    private readonly file: string,
    private readonly sample: Sample,
    private readonly header: Header,
    /** The header's names, made unique. */
    names: ReadonlyArray<string>,
    private readonly reading: Reading,
  ) {
    this.profiles = names.map((name) => new Profile(reading, knownType(reading, name)))
    this.isUsed = header.names.map((name) => name !== "")
    this.namedWidth = this.isUsed.lastIndexOf(true) + 1
  }

  isHeader(row: Row): boolean {
    const { names } = this.header
    return (
      row.length > 1 &&
      (row[0] ?? "").includes(names[0] ?? "") &&
      row.every((cell, at) => headerName(cell) === names[at])
    )
  }

  add(batch: Batch<Row>): void {
    const [rows, lines] = [this.held.rows.concat(batch.rows), this.held.lines.concat(batch.lines)]
    const sure = Math.max(0, rows.length - (this.reading.footerRows ?? 1))
    for (let at = 0; at < sure; at++) {
      const line = lines[at] as number
      this.observe(rows[at] as Row, line, lines[at + 1] !== line + 1)
    }
    this.held = { rows: rows.slice(sure), lines: lines.slice(sure) }
  }

  /** Unasked, a last row is left out only if it is a total or a lone remark, in a column of numbers or dates. */
  end(): void {
    const { footerRows, spell, override = "" } = this.reading
    const [[row], [line]] = [this.held.rows, this.held.lines]
    if (row === undefined || line === undefined) return
    const at = row.findIndex((cell) => !isEmpty(cell))
    const [label, profile] = [row[at]?.trim() ?? "", this.profiles[at]]
    const isLone = row.length === 1 && this.namedWidth > 1
    if (isLone && footerRows === undefined && ERROR_MESSAGE.test(label)) {
      const remedy = `Export it again. If the rows above are complete, give ${spell("footerRows", 1)}${override}.`
      throw failedExport(placeIn(this.file, line), `it ends in the error message ${excerpt(label, 40)}`, remedy)
    }
    const isTotal =
      TOTAL.test(label) && this.rowCount > 0 && row.some((cell) => familyOf(cell?.trim() ?? "") === "number")
    const isRemark = isLone && !NULLS_AMONG_VALUES.test(label) && /[^\d\s.,:/-]/.test(label)
    const isMisfit = profile?.isUniform === true && familyOf(label) === undefined
    const isFooter = isMisfit && (isTotal || isRemark)
    if (footerRows !== undefined || isFooter) this.footerLine = line
    else this.observe(row, line, true)
    if (footerRows !== undefined) {
      // A message may stand where the footer should. But a footer has remarks of its own, so only a plain one counts.
      const texts = this.held.rows.flatMap(([first, ...rest]) => (rest.length === 0 ? (first?.trim() ?? []) : []))
      if (this.namedWidth > 1)
        this.errorAtEnd ??= texts.find((text) => ERROR_MESSAGE.test(text) || PAGE_START.test(text))
      return
    }
    if (isFooter) this.noteError(row)
    this.endsShort = !isFooter && row.length < this.namedWidth && this.short.count === 1
    if (isFooter)
      this.footerWarning = `line ${line} is left out as a footer; if it is data, give ${spell("footerRows", 0)}`
    else if (isTotal)
      this.footerWarning = `line ${line} may be a total; to leave it out, give ${spell("footerRows", 1)}`
  }

  /** The fault of a row that has values beyond the last column. */
  tooWide(row: Row, line: number): Blocked | undefined {
    const { names } = this.header
    if (row.length <= names.length || usedLength(row) <= names.length) return undefined
    const { reading, sample, header } = this
    const { spell } = reading
    const width = sample.rows.reduce((widest, other) => Math.max(widest, usedLength(other)), usedLength(row))
    const choices = [
      row.some((cell) => cell?.endsWith("\\")) &&
        `${spell("escape", "\\")} and ${spell("quote", "none")} if a backslash stands before such delimiters`,
      names.length === 1 && `${spell("delimiter", "none")} if there is one column`,
      `${spellWiderHeader(names, width, header.line > 0, reading)} if there are more columns`,
      line <= header.line + 10 && `${spell("skipLines", line - 1)} if this row is the header`,
    ]
    return new Blocked({
      place: placeIn(this.file, line, row.findIndex((cell, at) => at >= names.length && !isEmpty(cell)) + 1),
      message: `the row goes on after the last of the ${names.length} columns`,
      remedy: `Put quotes around each cell that holds the delimiter, or give:\n${choices.filter(Boolean).join("\n")}`,
    })
  }

  private observe(row: Row, line: number, maySpanLines: boolean): void {
    const { profiles, isUsed } = this
    this.rowCount++
    if (this.isHeader(row)) {
      this.repeats.add(line)
      return
    }
    if (maySpanLines && this.reading.quote === undefined) this.checkQuotes(row, line)
    this.longest = Math.max(this.longest, row.length)
    if (row.length < this.namedWidth) this.short.add(line)
    this.noteError(row)
    const fault = this.tooWide(row, line)
    if (fault !== undefined && !this.reading.keepsBadRows) throw fault
    for (let at = 0; fault === undefined && at < profiles.length && at < row.length; at++) {
      const cell = row[at]
      if (cell === null || cell === undefined) continue
      profiles[at]?.observe(cell, line)
      isUsed[at] ||= !isEmpty(cell)
    }
  }

  private noteError(row: Row): void {
    if (row.length < this.namedWidth) {
      const text = row.join(this.sample.dialect.delimiter).trim().slice(0, 200)
      if (PAGE_START.test(text) || (this.errorAtEnd === undefined && isErrorText(text))) this.errorAtEnd = text
    } else if (this.errorAtEnd !== undefined && !PAGE_START.test(this.errorAtEnd)) this.errorAtEnd = undefined
  }

  private checkQuotes(row: Row, line: number): void {
    const { delimiter, quote } = this.sample.dialect
    const likeness = foldedRows(row, delimiter, this.header.names.length)
    if (likeness === "possible") this.folded.add(line)
    if (likeness !== "plain") return
    const { spell } = this.reading
    throw new Blocked({
      place: placeIn(this.file, line),
      message: "a quote on this line opens a cell that seems to hold several whole rows",
      remedy: `Give ${spell("quote", "none")} if quotes are ordinary characters in this file, or ${spell("quote", quote)} if it is one cell.`,
    })
  }
}
