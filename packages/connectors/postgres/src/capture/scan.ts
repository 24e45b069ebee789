import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import pg from "pg"
import type { Database } from "../connection.js"
import { identifiers, qualified } from "../sql.js"
import type { CapturedTable } from "./captured-table.js"
import type { Tuple } from "./pgoutput.js"
import { Snapshot } from "./snapshots.js"

/** A chunk's rows beyond this many characters are dropped, and read again with the next chunk. */
const MAX_CHUNK_CHARACTERS = 4 * 1024 * 1024

const AS_TEXT = { getTypeParser: () => (text: string) => text } as pg.CustomTypesConfig

export interface Chunk {
  readonly rows: ReadonlyArray<Tuple>
  readonly isLast: boolean
}

const from = ({ bound: { table } }: CapturedTable): string => `${table.partitioned ? "" : "ONLY "}${qualified(table)}`

const placeholders = (values: ReadonlyArray<unknown>): string => values.map((_, index) => `$${index + 1}`).join(", ")

/** The rows after the table's last backfilled key. The server alone compares keys, so any collation will do. */
export function readChunk(database: Database, table: CapturedTable, limit: number): Effect.Effect<Chunk, Failure> {
  const { after } = table.progress
  const order = identifiers(table.bound.scanColumns)
  const where = after === null ? "" : `WHERE (${order}) > (${placeholders(after)})`
  const text = `SELECT ${identifiers(table.scanFormat.names)} FROM ${from(table)} ${where} ORDER BY ${order} LIMIT ${limit}`
  return database.attempt(
    () =>
      new Promise((resolve, reject) => {
        const rows: Array<Tuple> = []
        let characters = 0
        let isCut = false
        const config: pg.QueryArrayConfig = { text, values: [...(after ?? [])], rowMode: "array", types: AS_TEXT }
        const query = database.client.query(new pg.Query(config))
        query.on("row", (row: Tuple) => {
          isCut = characters >= MAX_CHUNK_CHARACTERS
          if (isCut) return
          rows.push(row)
          for (const value of row) characters += (value?.length ?? 0) + 16
        })
        query.on("error", reject)
        query.on("end", () => resolve({ rows, isLast: !isCut && rows.length < limit }))
      }),
  )
}

/**
 * Fetches the unchanged values of an updated row that was never seen whole, as when its backfill is still to come.
 * They may be newer than the update, and then a later one in the log sets all right. False if the row is gone by
 * now, in which case its delete or its change of key is still to come.
 */
export const fetchUnchanged = (
  database: Database,
  table: CapturedTable,
  row: Tuple,
  xid: number,
): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    while (!(yield* Snapshot.take(database)).sees(xid)) yield* Effect.sleep("10 millis")
    const { names, identityIndexes } = table.logFormat
    const missing = [...row.keys()].filter((index) => row[index] === undefined)
    const named = (indexes: ReadonlyArray<number>): string => identifiers(indexes.map((index) => names[index] ?? ""))
    const values = identityIndexes.map((index) => row[index])
    const text = `SELECT ${named(missing)} FROM ${from(table)} WHERE (${named(identityIndexes)}) = (${placeholders(values)})`
    const { rows } = yield* database.attempt(() =>
      database.client.query<Tuple>({ text, values, rowMode: "array", types: AS_TEXT }),
    )
    const [found] = rows
    for (const [position, index] of missing.entries()) row[index] = found?.[position]
    return found !== undefined
  })
