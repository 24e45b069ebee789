import { Decimal, stringifyJson } from "@tailrace/documents"
import { type Batch, eachBatch, type Values } from "@tailrace/files"
import { type Failure, messageOf } from "@tailrace/pipeline"
import { affinityOf, type Database, identifier, type SqlValue, sqliteFailure, valueEncoder } from "@tailrace/sqlite"
import * as Effect from "effect/Effect"
import { absenceMask } from "./rows.js"
import { DOES_NOT_FIT, type LoadPlan, REPEATED_KEY, RowFault } from "./target.js"

export interface SqliteLoad {
  readonly database: Database
  readonly name: string
  /** Qualified and quoted. */
  readonly table: string
  readonly plan: LoadPlan
  /** The declared type of each of the plan's columns. */
  readonly types: ReadonlyArray<string>
}

/**
 * Inserts the rows, and gives their number. If there is a key, the table must have no other unique columns. `into` is the
 * statement up to its values. `notesAbsent` adds a last value, the row's `absenceMask`.
 */
export const insertRows = (
  load: SqliteLoad,
  into: string,
  batches: AsyncIterable<Batch<Values>>,
  notesAbsent = false,
): Effect.Effect<number, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, plan, types } = load
    const places = [...types.map(() => "?"), ...(notesAbsent ? ["?"] : [])]
    const statement = yield* database.attempt(() =>
      database.connection.prepare(`${into} VALUES (${places.join(", ")})`),
    )
    const encoders = yield* database.attempt(() => plan.columns.map((_, at) => encoderFor(load, at)))
    let row = 0
    const insertAll = (rows: ReadonlyArray<Values>): void => {
      for (const values of rows) {
        const bound = encoders.map((encode, at) => encode(values[at], row))
        if (notesAbsent) bound.push(absenceMask(values))
        statement.run(bound)
        row++
      }
    }
    const faultOf = (error: unknown): Failure | RowFault =>
      plan.key.length > 0 && /^UNIQUE constraint failed/.test(messageOf(error))
        ? new RowFault({ row, column: plan.key.join(", "), ...REPEATED_KEY })
        : rowFault(database, error, row)
    yield* eachBatch(database.place, batches, ({ rows }) => Effect.try({ try: () => insertAll(rows), catch: faultOf }))
    return row
  })

export function rowFault({ place }: Database, error: unknown, row: number): Failure | RowFault {
  if (error instanceof RowFault) return error
  const failure = sqliteFailure(place, error)
  return failure._tag === "Blocked" ? new RowFault({ row, message: failure.message, remedy: DOES_NOT_FIT }) : failure
}

function encoderFor(load: SqliteLoad, at: number): (value: Values[number], row: number) => SqlValue {
  const { name = "", type } = load.plan.columns[at] ?? {}
  const affinity = affinityOf(load.types[at] ?? "")
  const encode = valueEncoder(affinity, type === "decimal")
  const respell =
    type === "decimal" && affinity === "text" && load.plan.key.includes(name) ? keySpeller(load, name, at) : undefined
  return (value, row) => {
    try {
      const encoded = encode(type === "json" && value !== null && value !== undefined ? stringifyJson(value) : value)
      return respell !== undefined && typeof encoded === "string" ? respell(encoded) : encoded
    } catch (error) {
      throw new RowFault({ row, column: name, message: `it ${messageOf(error)}`, remedy: DOES_NOT_FIT })
    }
  }
}

/** A decimal is stored as text, in which 1.0 and 1 would be two keys. So each number keeps the first spelling that it had. */
function keySpeller(
  { database: { connection }, table }: SqliteLoad,
  column: string,
  at: number,
): (text: string) => string {
  const spellings = `temp.tailrace_spellings_${at}`
  connection.function("tailrace_number", (text: unknown) => String(Decimal.parse(String(text))?.simplify() ?? text))
  connection.exec(`CREATE TABLE ${spellings} (number TEXT PRIMARY KEY, text TEXT) WITHOUT ROWID;
    INSERT OR IGNORE INTO ${spellings} SELECT tailrace_number(${identifier(column)}), ${identifier(column)} FROM ${table}`)
  const first = connection
    .prepare<{ text: string }, string>(`INSERT INTO ${spellings} VALUES (tailrace_number(@text), @text)
      ON CONFLICT DO UPDATE SET text = text RETURNING text`)
    .pluck()
  return (text) => first.get({ text }) ?? text
}
