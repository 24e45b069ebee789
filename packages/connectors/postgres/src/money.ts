import { Decimal } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "./connection.js"

// `money` is a count of a currency's smallest unit, and `lc_monetary` says how many decimal places that stands for. The C
// locale has two, so under it 1,500 yen would read as $15.00. See https://www.postgresql.org/docs/current/datatype-money.html.

/** How a session's `lc_monetary` reads an amount. */
export interface MoneyFormat {
  readonly places: number
  readonly point: string
}

export const C_MONEY: MoneyFormat = { places: 2, point: "." }

/** Gives `money` the text of the C locale, unless that would change its amounts. */
export const canonicalMoney = (isLocal: boolean): string =>
  `SELECT set_config('lc_monetary', 'C', ${isLocal}) WHERE 1::money::numeric::text = '1.00'`

export const moneyFormatOf = (database: Database): Effect.Effect<MoneyFormat, Failure> =>
  Effect.map(
    database.one<{ one: string; sample: string }>("SELECT 1::money::numeric::text AS one, 1.5::money::text AS sample"),
    ({ one, sample }) => ({ places: one.split(".")[1]?.length ?? 0, point: /1(\D+)5/.exec(sample)?.[1] ?? "." }),
  )

/** The amount in a session's text, whatever its locale's symbols are: `-1500` for `-￥1,500`. */
export function amountIn(text: string, places: number): string {
  const digits = text.replace(/\D/g, "").padStart(places + 1, "0")
  const sign = /[-(\u2212]/.test(text) ? "-" : ""
  return places === 0 ? sign + digits : `${sign}${digits.slice(0, -places)}.${digits.slice(-places)}`
}

/** Spells an amount, given as a number or as the C locale has it, for a session. Throws if it would be rounded. */
export function spellAmount(text: string, { places, point }: MoneyFormat): string | undefined {
  const amount = Decimal.parse(/^-?\$[\d,]+\.\d\d$/.test(text) ? amountIn(text, 2) : text)?.toString()
  if (amount === undefined) return undefined
  const [whole = "", fraction = ""] = amount.split(".")
  if (/[1-9]/.test(fraction.slice(places))) throw new Error(`a column of the type money would round ${amount}`)
  return places === 0 ? whole : whole + point + fraction.slice(0, places).padEnd(places, "0")
}
