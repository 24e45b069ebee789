import type { ColumnType, ParserOptions } from "../options.js"
import { type DateOrder, PLAIN_DATE, PLAIN_INSTANT, PLAIN_TIMESTAMP, readMoment, readTime } from "./dates.js"
import { ClockEvidence, CommaEvidence, YearEvidence } from "./lookalikes.js"
import {
  type DecimalMark,
  isAddress,
  isCode,
  isGroupedLikePhone,
  isLongId,
  LONGEST_NUMBER,
  PLAIN_DECIMAL,
  PLAIN_INTEGER,
  readNumber,
} from "./numbers.js"
import { Readings, type Witness } from "./readings.js"
import { booleanWord, isPair, NULLS_AMONG_VALUES } from "./words.js"

/** No text belongs to two of these, so a column's first value picks the only one that it can have. */
export type Family = "number" | "moment" | "time" | "boolean"

export function familyOf(text: string): Family | undefined {
  if ((readNumber(text, "point") ?? readNumber(text, "comma")) !== undefined) return "number"
  if (readMoment(text, "dmy") ?? readMoment(text, "mdy") ?? readMoment(text, "ymd")) return "moment"
  return readTime(text) !== undefined ? "time" : booleanWord(text) && "boolean"
}

const FAMILIES: Readonly<Partial<Record<ColumnType, Family>>> = {
  integer: "number",
  decimal: "number",
  date: "moment",
  timestamp: "moment",
  timestamptz: "moment",
  time: "time",
  boolean: "boolean",
}

export const familyOfType = (type: ColumnType | undefined): Family | undefined => type && FAMILIES[type]

/** Any number of so many characters fits into 32 bits. */
const INT32_CHARACTERS = 9

/** What one pass over a column learns of it. */
export class Profile {
  readonly marks: Readings<DecimalMark>
  readonly orders: Readings<DateOrder>
  readonly commas = new CommaEvidence()
  readonly clock = new ClockEvidence()
  readonly years = new YearEvidence()
  /** The spellings of null that occur in it. */
  readonly nulls = new Set<string>()
  /** How many values were of its family. */
  fitting = 0
  /** The first value that makes the column text. */
  misfit: Witness | undefined
  shortYear: Witness | undefined
  /** The first date or timestamp without an offset. */
  zoneless: Witness | undefined
  /** Some date is all digits, and does not start with a year of four. */
  hasOrderedDates = false
  /** If it holds integers, each fits into 32 bits. */
  isInt32 = true
  private family: Family | undefined
  /** Its type is given, so the values after one that does not fit still count. */
  private readonly isFamilyKnown: boolean
  private firstPointZero: Witness | undefined
  /** Some number is spelled neither like `12` nor like `12.0`. */
  private hasOtherNumbers = false
  /** By mark: some value has a fraction when it is read so. */
  private readonly hasFraction = { point: false, comma: false }
  private firstCode: Witness | undefined
  private firstAddress: Witness | undefined
  private addresses = 0
  private firstPhone: Witness | undefined
  /** How many values were grouped like that one, and as long. */
  private phones = 0
  private longId: Witness | undefined
  private plus: Witness | undefined
  private hasMinus = false
  private hasTime = false
  private hasOffset = false
  private readonly words = new Set<string>()

  constructor(
    private readonly options: ParserOptions,
    known?: ColumnType,
  ) {
    this.family = familyOfType(known)
    this.isFamilyKnown = this.family !== undefined
    this.marks = new Readings(options.decimal ? [options.decimal] : ["point", "comma"])
    this.orders = new Readings(options.dateOrder ? [options.dateOrder] : ["dmy", "mdy", "ymd"])
  }

  /** The first value that is a number only if its spelling is given up. Network addresses count only if all are. */
  get code(): Witness | undefined {
    return this.firstCode ?? (this.addresses === this.fitting ? this.firstAddress : undefined)
  }

  /** The first value, if all look like phone numbers. Quantities seldom have one length throughout. */
  get phone(): Witness | undefined {
    return this.phones === this.fitting ? this.firstPhone : undefined
  }

  /** The first value such as `12.0` or `12.00`, if all are whole numbers. `12.000` may have thousands. */
  get pointZero(): Witness | undefined {
    return this.hasOtherNumbers || this.misfit || this.code ? undefined : this.firstPointZero
  }

  /** Whether its values are numbers that can only be read with a decimal comma. They may also be lists. */
  get decimalCommas(): "likely" | "possible" | undefined {
    const { narrowedBy, ways } = this.marks
    if (narrowedBy === undefined || ways[0] !== "comma" || (this.misfit ?? this.code ?? this.phone)) return undefined
    return this.commas.first && this.commas.mayBeLists ? "possible" : "likely"
  }

  /** It has values, and all are of one family. */
  get isUniform(): boolean {
    return this.fitting > 0 && this.misfit === undefined
  }

  observe(cell: string, line: number): void {
    if (this.misfit !== undefined && !this.isFamilyKnown) return
    this.isInt32 &&= cell.length <= INT32_CHARACTERS
    if (cell.length > LONGEST_NUMBER) {
      this.misfit ??= { text: cell, line }
      return
    }
    if (this.isPlain(cell)) {
      this.fitting++
      return
    }
    const text = cell.trim()
    if (text === "") return
    if (this.options.nulls?.includes(text) ?? NULLS_AMONG_VALUES.test(text)) {
      this.nulls.add(text)
      return
    }
    this.family ??= familyOf(text)
    if (this.fits({ text, line })) this.fitting++
    else this.misfit ??= { text, line }
  }

  /** The common spellings, which one test settles. */
  private isPlain(text: string): boolean {
    if (this.family === "number") {
      if (PLAIN_INTEGER.test(text)) this.hasMinus ||= text.startsWith("-")
      else if (this.marks.ways.length > 1 || this.marks.ways[0] !== "point" || !PLAIN_DECIMAL.test(text)) return false
      else if (this.hasOtherNumbers) this.hasFraction.point = true
      else return false
      return true
    }
    if (this.family !== "moment") return false
    if (this.hasOffset) return PLAIN_INSTANT.test(text)
    return (this.hasTime ? PLAIN_TIMESTAMP : PLAIN_DATE).test(text)
  }

  private fits(witness: Witness): boolean {
    const { text } = witness
    switch (this.family) {
      case "number": {
        if (isCode(text)) this.firstCode ??= witness
        if (isAddress(text) && this.addresses++ === 0) this.firstAddress = witness
        if (isGroupedLikePhone(text)) {
          this.firstPhone ??= witness
          if (text.length === this.firstPhone.text.length) this.phones++
        }
        if (isLongId(text)) this.longId ??= witness
        if (text.startsWith("+")) this.plus ??= witness
        this.hasMinus ||= /^[-−]/.test(text)
        if (/^-?\d{1,18}\.(?:00?|0{4,})$/.test(text)) this.firstPointZero ??= witness
        else this.hasOtherNumbers ||= !PLAIN_INTEGER.test(text)
        if (text.includes(",")) this.commas.observe(witness)
        const read = (mark: DecimalMark): string | undefined => {
          const number = readNumber(text, mark)
          if (number !== undefined && !/^-?\d{1,18}$/.test(number) && !isLongId(text)) this.hasFraction[mark] = true
          return number
        }
        return this.marks.narrow(witness, read, String).length > 0
      }
      case "moment": {
        const [moment] = this.orders.narrow(
          witness,
          (order) => readMoment(text, order),
          ({ date }) => date,
        )
        if (moment === undefined) return false
        if (moment.lacksCentury) this.shortYear ??= witness
        if (moment.lacksCentury) this.years.observe(text)
        this.hasOrderedDates ||= /^\d\d?[-/.] ?\d/.test(text)
        if (moment.offset === undefined) this.zoneless ??= witness
        this.hasTime ||= moment.time !== undefined
        this.hasOffset ||= moment.offset !== undefined
        return true
      }
      case "time":
        this.clock.observe(witness)
        return readTime(text) !== undefined
      case "boolean":
        return booleanWord(text) !== undefined && this.words.add(text.toLowerCase()).size > 0
      default:
        return false
    }
  }

  /** The narrowest type that changes no value, or the value that keeps it text. */
  type(): ColumnType | Witness {
    if (this.misfit !== undefined) return this.misfit
    switch (this.family) {
      case "number":
        if (this.hasFraction[this.marks.ways[0] ?? "point"]) return this.code ?? "decimal"
        // Without negative numbers beside it, +44 is a dialling code.
        return this.code ?? this.phone ?? this.longId ?? (this.hasMinus ? undefined : this.plus) ?? "integer"
      case "moment":
        // 45-10-12 is more often a part's number than a date that starts with its year.
        if (this.orders.ways[0] === "ymd" && this.orders.narrowedBy) return this.orders.narrowedBy
        if (!this.hasTime) return "date"
        if (this.options.defaultOffset !== undefined) return "timestamptz"
        return this.hasOffset ? (this.zoneless ?? "timestamptz") : "timestamp"
      case "boolean":
        return isPair(this.words) || [...this.words].every((word) => booleanWord(word)?.isSure) ? "boolean" : "text"
      case "time":
        return this.clock.likelyDuration ?? "time"
      default:
        return "text"
    }
  }
}
