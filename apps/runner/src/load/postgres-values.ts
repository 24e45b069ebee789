import { Decimal, excerpt, type Json, stringifyJson } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import { type Database, type LossChecks, type MoneyFormat, moneyFormatOf, spellAmount } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import type { PlannedColumn } from "./target.js"

/** Writes a value, which is not null, as a field of COPY's text format. Throws if the column would change it. */
export type FieldEncoder = (value: Json) => string

const ESCAPES: Readonly<Record<string, string>> = { "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" }
// biome-ignore lint/suspicious/noControlCharactersInRegex: NUL is what it looks for
const NEEDS_CARE = /[\\\n\r\t\u0000\ud800-\udfff]/

function escapeText(text: string): string {
  if (!NEEDS_CARE.test(text)) return text
  if (text.includes("\0")) throw new Error("it holds a NUL character, which Postgres cannot store as text")
  if (/\p{Cs}/u.test(text)) throw new Error("it holds half of a surrogate pair, which UTF-8 cannot store")
  return text.replace(/[\\\n\r\t]/g, (character) => ESCAPES[character] as string)
}

/** What the table's columns would do to a value. */
export interface ColumnRules {
  readonly checks: LossChecks
  readonly money: MoneyFormat
}

/** `money` counts the smallest unit of the database's currency, so this transaction must read amounts in that locale. */
export const useOwnCurrency = (database: Database): Effect.Effect<MoneyFormat, Failure> =>
  Effect.zipRight(database.execute("SET LOCAL lc_monetary TO DEFAULT"), moneyFormatOf(database))

export function fieldEncoder({ name, type, existing }: PlannedColumn, { checks, money }: ColumnRules): FieldEncoder {
  const declared = existing?.declared ?? ""
  if (declared === "money" && type !== "text") return (value) => spellAmount(String(value), money) ?? String(value)
  const encode: FieldEncoder =
    type === "json"
      ? (value) => escapeText(stringifyJson(value))
      : type === "text"
        ? (value) => escapeText(value as string)
        : String
  // The server reads such a column's text by itself: an array's, an interval's, a name's.
  const check = type === "text" ? checks.get(name) : undefined
  if (check !== undefined) {
    return (value) => {
      const loss = check(value as string)
      if (loss === undefined) return encode(value)
      throw new Error(`a column of the type ${declared} would ${loss} ${excerpt(value, 60)}`)
    }
  }
  const survives = survivalTest(declared)
  if (survives === undefined) return encode
  return (value) => {
    const text = encode(value)
    if (survives(text)) return text
    throw new Error(`a column of the type ${declared} would round ${text}`)
  }
}

/** Postgres rounds to a column's precision without a word. */
function survivalTest(declared: string): ((text: string) => boolean) | undefined {
  const [, digits] = /^(?:numeric\(\d+,|time(?:stamp)?\()(-?\d+)\)/.exec(declared) ?? []
  if (digits !== undefined && declared.startsWith("time")) {
    return (text) => (/\.(\d*?)0*(?!\d)/.exec(text)?.[1] ?? "").length <= Number(digits)
  }
  const unlessNumber = (test: (number: Decimal) => boolean) => (text: string) => {
    const number = Decimal.parse(text)
    return number === undefined || test(number)
  }
  if (digits !== undefined) {
    return unlessNumber(({ units, scale }) => units % 10n ** BigInt(Math.max(0, scale - Number(digits))) === 0n)
  }
  if (declared !== "real" && declared !== "double precision") return undefined
  return unlessNumber((number) => {
    const double = Number(number.toString())
    const significant = Math.max(1, number.units.toString().replace(/^-|0+$/g, "").length)
    const stored = declared === "real" ? Math.fround(double) : double
    return significant <= 17 && Decimal.parse(stored.toPrecision(significant))?.compare(number) === 0
  })
}
