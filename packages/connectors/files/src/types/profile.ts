import type { ColumnType, ParserOptions } from "../options.js"
import { type DateOrder, PLAIN_DATE, PLAIN_INSTANT, PLAIN_TIMESTAMP, readMoment, readTime } from "./dates.js"
import {
  type DecimalMark,
  isAddress,
  isCode,
  isGroupedLikePhone,
  isLongId,
  PLAIN_DECIMAL,
  PLAIN_INTEGER,
  readNumber,
} from "./numbers.js"
import { booleanWord, isPair, NULLS_AMONG_VALUES } from "./words.js"

/** A cell, for a message. */
export interface Witness {
  readonly text: string
  readonly line: number
}

/** No text belongs to two of these, so a column's first value picks the only one that it can have. */
export type Family = "number" | "moment" | "time" | "boolean"

export function familyOf(text: string): Family | undefined {
  if ((readNumber(text, "point") ?? readNumber(text, "comma")) !== undefined) return "number"
  if (readMoment(text, "dmy") ?? readMoment(text, "mdy") ?? readMoment(text, "ymd")) return "moment"
  return readTime(text) !== undefined ? "time" : booleanWord(text) && "boolean"
}

/** The ways to read a column that all of its values allow so far. */
export class Readings<Way extends string> {
  /** The first value that two of the ways read differently. */
  disputed: Witness | undefined
  /** Some value has ruled a way out. */
  isNarrowed = false

  constructor(public ways: ReadonlyArray<Way>) {}

  /** Keeps the ways that can read the value, and gives what they read. If none can, all are kept. */
  narrow<Value>(witness: Witness, read: (way: Way) => Value | undefined, key: (value: Value) => string): Array<Value> {
    const results = this.ways.map(read)
    const values = results.filter((value) => value !== undefined)
    if (values.length > 0 && values.length < results.length) {
      this.ways = this.ways.filter((_, index) => results[index] !== undefined)
      this.isNarrowed = true
    }
    if (values.some((value) => key(value) !== key(values[0] as Value))) this.disputed ??= witness
    return values
  }
}

/** What one pass over a column learns of it. */
export class Profile {
  readonly marks: Readings<DecimalMark>
  readonly orders: Readings<DateOrder>
  family: Family | undefined
  /** How many values were of the family before one was not. */
  fitting = 0
  /** The first value that makes the column text. */
  misfit: Witness | undefined
  shortYear: Witness | undefined
  /** The first date or timestamp without an offset. */
  zoneless: Witness | undefined
  /** No number in it has a comma. */
  isAsWritten = true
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

  constructor(private readonly options: ParserOptions) {
    this.marks = new Readings(options.decimal ? [options.decimal] : ["point", "comma"])
    this.orders = new Readings(options.dateOrder ? [options.dateOrder] : ["dmy", "mdy"])
  }

  /** The first value that is a number only if its spelling is given up. Network addresses count only if all are. */
  get code(): Witness | undefined {
    return this.firstCode ?? (this.addresses === this.fitting ? this.firstAddress : undefined)
  }

  /** The first value, if all look like phone numbers. Quantities seldom have one length throughout. */
  get phone(): Witness | undefined {
    return this.phones === this.fitting ? this.firstPhone : undefined
  }

  observe(cell: string, line: number): void {
    if (this.misfit !== undefined) return
    if (this.isPlain(cell)) {
      this.fitting++
      return
    }
    const text = cell.trim()
    if (text === "") return
    if (this.options.nulls?.includes(text) ?? NULLS_AMONG_VALUES.test(text)) return
    this.family ??= familyOf(text)
    if (this.fits({ text, line })) this.fitting++
    else this.misfit = { text, line }
  }

  /** The common spellings, which one test settles. */
  private isPlain(text: string): boolean {
    if (this.family === "number") {
      if (PLAIN_INTEGER.test(text)) this.hasMinus ||= text.startsWith("-")
      else if (this.marks.ways.length > 1 || this.marks.ways[0] !== "point" || !PLAIN_DECIMAL.test(text)) return false
      else this.hasFraction.point = true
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
        this.isAsWritten &&= !text.includes(",")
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
        if (moment.offset === undefined) this.zoneless ??= witness
        this.hasTime ||= moment.time !== undefined
        this.hasOffset ||= moment.offset !== undefined
        return true
      }
      case "time":
        return readTime(text) !== undefined
      case "boolean":
        return booleanWord(text) !== undefined && this.words.add(text.toLowerCase()).size > 0
      default:
        return false
    }
  }

  /** The narrowest type that changes no value, or the value that keeps it text. */
  type(mark: DecimalMark): ColumnType | Witness {
    if (this.misfit !== undefined) return this.misfit
    switch (this.family) {
      case "number":
        if (this.hasFraction[mark]) return this.code ?? "decimal"
        // Without negative numbers beside it, +44 is a dialling code.
        return this.code ?? this.phone ?? this.longId ?? (this.hasMinus ? undefined : this.plus) ?? "integer"
      case "moment":
        if (!this.hasTime) return "date"
        if (this.options.defaultOffset !== undefined) return "timestamptz"
        return this.hasOffset ? (this.zoneless ?? "timestamptz") : "timestamp"
      case "boolean":
        return isPair(this.words) || [...this.words].every((word) => booleanWord(word)?.isSure) ? "boolean" : "text"
      default:
        return this.family ?? "text"
    }
  }
}
