import { Blocked } from "@tailrace/pipeline"
import type { Reading } from "../options.js"
import { type Batch, placeIn } from "../table.js"
import { familyOf, Profile } from "../types/profile.js"
import { NULLS_AMONG_VALUES } from "../types/words.js"
import { isEmpty } from "./dialect.js"
import { headerName } from "./header.js"
import type { Cell } from "./tokenizer.js"

type Row = ReadonlyArray<Cell>

const TOTAL = /^(?:(?:grand |sub-?)?total[se]?|sum|summe|gesamt(?:summe)?|totaal)\s*:?$/i

/** Rows of one kind, for a warning. */
class Tally {
  count = 0
  private firstLine = 0

  add(line: number): void {
    if (this.count++ === 0) this.firstLine = line
  }

  warn(what: string): string | undefined {
    if (this.count === 0) return undefined
    return `${what}: line ${this.firstLine}${this.count > 1 ? ` and ${this.count - 1} more` : ""}`
  }
}

/** What the first pass learns of the rows below a header. */
export class Survey {
  readonly profiles: ReadonlyArray<Profile>
  /** By column: it has a name or a value. */
  readonly isUsed: Array<boolean>
  readonly short = new Tally()
  readonly repeats = new Tally()
  rowCount = 0
  /** The rows from this line on are no data. */
  footerLine = Number.POSITIVE_INFINITY
  footerWarning: string | undefined
  private readonly namedWidth: number
  /** The last rows so far, which may turn out to be the footer. */
  private held: Batch<Row> = { rows: [], lines: [] }

  constructor(
    private readonly file: string,
    private readonly names: ReadonlyArray<string>,
    private readonly reading: Reading,
  ) {
    this.profiles = names.map(() => new Profile(reading))
    this.isUsed = names.map((name) => name !== "")
    this.namedWidth = this.isUsed.lastIndexOf(true) + 1
  }

  isHeader(row: Row): boolean {
    const { names } = this
    return (
      row.length > 1 &&
      (row[0] ?? "").includes(names[0] ?? "") &&
      row.every((cell, at) => headerName(cell) === names[at])
    )
  }

  add(batch: Batch<Row>): void {
    const [rows, lines] = [this.held.rows.concat(batch.rows), this.held.lines.concat(batch.lines)]
    const sure = Math.max(0, rows.length - (this.reading.footerRows ?? 1))
    for (let at = 0; at < sure; at++) this.observe(rows[at] as Row, lines[at] as number)
    this.held = { rows: rows.slice(sure), lines: lines.slice(sure) }
  }

  /** Unasked, a last row is left out only if it is a total or a lone remark, in a column of numbers or dates. */
  end(): void {
    const { footerRows, spell } = this.reading
    const [[row], [line]] = [this.held.rows, this.held.lines]
    if (row === undefined || line === undefined) return
    const at = row.findIndex((cell) => !isEmpty(cell))
    const [label, profile] = [row[at]?.trim() ?? "", this.profiles[at]]
    const isTotal =
      TOTAL.test(label) && this.rowCount > 0 && row.some((cell) => familyOf(cell?.trim() ?? "") === "number")
    const isRemark =
      row.length === 1 && this.namedWidth > 1 && !NULLS_AMONG_VALUES.test(label) && /[^\d\s.,:/-]/.test(label)
    const isMisfit = profile?.family !== undefined && profile.misfit === undefined && familyOf(label) === undefined
    const isFooter = isMisfit && (isTotal || isRemark)
    if (footerRows !== undefined || isFooter) this.footerLine = line
    else this.observe(row, line)
    if (footerRows !== undefined) return
    if (isFooter)
      this.footerWarning = `line ${line} is left out as a footer; if it is data, give ${spell("footerRows", "0")}`
    else if (isTotal)
      this.footerWarning = `line ${line} may be a total; to leave it out, give ${spell("footerRows", "1")}`
  }

  private observe(row: Row, line: number): void {
    const { profiles, isUsed } = this
    this.rowCount++
    if (this.isHeader(row)) {
      this.repeats.add(line)
      return
    }
    if (row.length < this.namedWidth) this.short.add(line)
    for (let at = 0; at < row.length; at++) {
      const cell = row[at]
      if (cell === null || cell === undefined) continue
      const profile = profiles[at]
      if (profile !== undefined) {
        profile.observe(cell, line)
        isUsed[at] ||= !isEmpty(cell)
      } else if (!isEmpty(cell)) throw this.tooWide(line, at)
    }
  }

  private tooWide(line: number, at: number): Blocked {
    const { spell } = this.reading
    return new Blocked({
      place: placeIn(this.file, line, at + 1),
      message: `the row goes on after the last of the ${this.names.length} columns`,
      remedy: `Put quotes around each cell that holds the delimiter, or give ${spell("delimiter", "X")} or ${spell("skipLines", "N")}.`,
    })
  }
}
