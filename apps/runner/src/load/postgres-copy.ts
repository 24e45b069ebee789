import { pipeline } from "node:stream/promises"
import type { Batch, Values } from "@tailrace/files"
import { type Failure, messageOf } from "@tailrace/pipeline"
import { type Database, identifiers, postgresFailure, serverError } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import { from as copyFrom } from "pg-copy-streams"
import { type ColumnRules, type FieldEncoder, fieldEncoder } from "./postgres-values.js"
import { absenceMask } from "./rows.js"
import { DOES_NOT_FIT, type LoadPlan, REPEATED_KEY, RowFault } from "./target.js"

export const STAGING_NAME = "tailrace_load"

/** The rows in COPY's text format. It can be read once. */
export interface CopyText extends AsyncIterable<Buffer> {
  /** How many rows have been read from it. */
  readonly rows: number
}

/** `notesAbsent` adds a last field, the row's `absenceMask`. */
export function copyText(
  { columns }: LoadPlan,
  batches: AsyncIterable<Batch<Values>>,
  rules: ColumnRules,
  notesAbsent: boolean,
): CopyText {
  const encoders = columns.map((column) => fieldEncoder(column, rules))
  let row = 0
  function encode(rows: ReadonlyArray<Values>): string {
    let [text, at] = ["", 0]
    try {
      for (const values of rows) {
        for (at = 0; at < values.length; at++) {
          const value = values[at] ?? null
          text += (at === 0 ? "" : "\t") + (value === null ? "\\N" : (encoders[at] as FieldEncoder)(value))
        }
        text += notesAbsent ? `\t${absenceMask(values)}\n` : "\n"
        row++
      }
    } catch (error) {
      throw new RowFault({ row, column: columns[at]?.name, message: messageOf(error), remedy: DOES_NOT_FIT })
    }
    return text
  }
  return {
    get rows() {
      return row
    },
    async *[Symbol.asyncIterator]() {
      for await (const { rows } of batches) if (rows.length > 0) yield Buffer.from(encode(rows))
    },
  }
}

/** Gives how many rows the table took. */
export const copy = (
  database: Database,
  table: string,
  names: ReadonlyArray<string>,
  text: CopyText,
): Effect.Effect<number, Failure | RowFault> =>
  Effect.tryPromise({
    try: async (signal) => {
      const stream = database.client.query(copyFrom(`COPY ${table} (${identifiers(names)}) FROM STDIN`))
      await pipeline(text, stream, { signal })
      return stream.rowCount
    },
    catch: (error) => (error instanceof RowFault ? error : postgresFailure(database.place, error)),
  })

/** Finds the row in what the server says about bad data or a broken constraint. `table` is the table's bare name. */
export function rowFault(cause: unknown, { key }: LoadPlan, table: string): RowFault | undefined {
  const error = serverError(cause)
  if (error === undefined || !/^(?:2[23]|54)/.test(error.code ?? "")) return undefined
  const [, line, named] = /COPY .*?, line (\d+)(?:, column (.*?): ")?/s.exec(error.where ?? "") ?? []
  const [, list, values] = /^Key \((.*?)\)=\((.*)\) (?!is still referenced)/s.exec(error.detail ?? "") ?? []
  const columns = (list?.match(/"(?:[^"]|"")*"|[^, ]+/g) ?? []).map((name) =>
    name.replace(/^"|"$/g, "").replaceAll('""', '"'),
  )
  const row = line === undefined ? values && { columns, values } : Number(line) - 1
  if (row === undefined || row === "") return undefined
  const isOwnKey =
    error.code === "23505" && columns.length === key.length && columns.every((name) => key.includes(name))
  const column = named ?? (columns.join(", ") || undefined)
  if (isOwnKey && line !== undefined)
    return new RowFault({ row, column, ...REPEATED_KEY, message: `${REPEATED_KEY.message}, ${values?.slice(0, 120)}` })
  const message = error.message.replace(`"${STAGING_NAME}"`, () => `"${table}"`)
  return new RowFault({ row, column, message, remedy: DOES_NOT_FIT })
}
