import type { Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type pg from "pg"
import type { Database } from "../connection.js"
import type { Encoding } from "./encoding.js"
import type { Tuple } from "./pgoutput.js"

/** What a row costs in memory beyond its text. */
const ROW_OVERHEAD = 96
const ESCAPED: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" }

/**
 * A query's first rows, up to about `maxBytes`; the rest are read and dropped. COPY gives a row as one line, which takes
 * half of the time that pg needs for its fields.
 */
export const copyOut = (
  database: Database,
  query: string,
  maxBytes: number,
  encoding: Encoding,
): Effect.Effect<{ readonly rows: Array<string>; readonly isCut: boolean }, Failure> =>
  database.attempt(
    () =>
      new Promise((resolve, reject) => {
        const rows: Array<string> = []
        let [bytes, isCut] = [0, false]
        const copy = {
          submit: (connection: pg.Connection): void =>
            connection.query(`COPY (${query}) TO STDOUT (ENCODING '${encoding.name}')`),
          // The server sends each row in a message of its own.
          handleCopyData({ chunk }: { readonly chunk: Buffer }): void {
            isCut ||= bytes >= maxBytes
            if (isCut) return
            try {
              rows.push(encoding.decode(chunk, 0, chunk.length - 1))
            } catch (error) {
              // Thrown into pg's parser, it would end the process.
              reject(error)
            }
            bytes += chunk.length + ROW_OVERHEAD
          },
          handleCommandComplete(): void {},
          handleError: reject,
          handleReadyForQuery: (): void => resolve({ rows, isCut }),
        }
        database.client.query(copy)
      }),
  )

/** A row that is waiting. One string is less work for the garbage collector than its fields would be. */
export type HeldRow = Tuple | string

export function tupleOf(line: HeldRow): Tuple {
  if (typeof line !== "string") return line
  const fields = line.split("\t")
  if (!line.includes("\\")) return fields
  return fields.map((field) =>
    field === "\\N" ? null : field.replace(/\\(.)/g, (_, next: string) => ESCAPED[next] ?? next),
  )
}
