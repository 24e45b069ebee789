import { parsePointer } from "@tailrace/documents"
import { type ColumnKind, type Failure, isInferred, onlyOfKind, untilBackfill, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, literal, qualified } from "../sql.js"
import type { Column, Table } from "../tables.js"
import { isOurs } from "./column-fit.js"
import type { ColumnSpec } from "./columns.js"
import type { FieldEncoder } from "./copy-text.js"

/** The change of an inferred field's column to a wider type. */
export interface Widening {
  readonly table: Table
  readonly column: Column
  readonly statement: string
  /** The same change for a column of times, with each one spelled as in the stored document. */
  readonly asSent?: AsSent | undefined
}

interface AsSent {
  /** Finds a row whose document does not have its time. */
  readonly misfit: string
  readonly statement: string
}

/** A `timestamptz` forgets a time's offset and spelling, which the whole `document` has kept, if the table has it. */
export function timesAsSent(
  table: Table,
  column: Column,
  { field }: ColumnSpec,
  type: string,
  document: ColumnSpec | undefined,
): AsSent | undefined {
  const stored = table.columns.find(({ name }) => name === document?.name)
  if (column.type !== TIMESTAMP || stored === undefined) return undefined
  const name = identifier(column.name)
  const text = `(${identifier(stored.name)} #>> ARRAY[${parsePointer(field.pointer).map(literal).join(", ")}])`
  const value = type === "text" ? text : `to_json(${text})::${type}`
  return {
    misfit: `SELECT FROM ${qualified(table)} WHERE ${text}::timestamptz IS DISTINCT FROM ${name} LIMIT 1`,
    statement: `ALTER TABLE ${qualified(table)} ALTER COLUMN ${name} TYPE ${type} USING ${value}`,
  }
}

/** Whether it could be done. The server cannot read every `json` value, such as one with a NUL character. */
const widenAsSent = (
  database: Database,
  table: Table,
  { misfit, statement }: AsSent,
): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    yield* database.execute(`SAVEPOINT as_sent; LOCK ${qualified(table)}`)
    const fits = (yield* database.query(misfit)).length === 0
    yield* database.execute(fits ? `${statement}; RELEASE as_sent` : "RELEASE as_sent")
    return fits
  }).pipe(Effect.catchTag("Blocked", () => Effect.as(database.execute("ROLLBACK TO as_sent; RELEASE as_sent"), false)))

/** Whether the column's type follows from what senders have sent. */
export const followsInference = (table: Table, { shape, isExplicit }: ColumnSpec): boolean =>
  isInferred(shape) && !isExplicit && isOurs(table)

/** Call it in a transaction. If the server refuses, the column stays as it is, and `keptAsIs` guards it. */
export const tryWidening = (
  database: Database,
  bindingId: string,
  { table, column, statement, asSent }: Widening,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if (asSent !== undefined && (yield* widenAsSent(database, table, asSent))) return
    const refusal = yield* database
      .execute(`SAVEPOINT widening; ${statement}; RELEASE widening`)
      .pipe(Effect.as(undefined), Effect.catchTag("Blocked", Effect.succeed))
    if (refusal !== undefined) {
      yield* database.execute("ROLLBACK TO widening; RELEASE widening")
      return yield* Effect.logWarning(
        `${label(table)}: its column ${column.name} stays ${column.type}: ${refusal.message}`,
      )
    }
    if (column.type !== TIMESTAMP) return
    const filled = `SELECT FROM ${qualified(table)} WHERE ${identifier(column.name)} IS NOT NULL LIMIT 1`
    if ((yield* database.query(filled)).length === 0) return
    yield* Warnings.raise(untilBackfill(bindingId), {
      place: label(table),
      message: `its column ${column.name} no longer holds only times, and the earlier ones are spelled in UTC, not as they were sent`,
      remedy: "Run tailrace backfill for this task to restore their spelling.",
    })
  })

const TIMESTAMP = "timestamp with time zone"

const KINDS = new Map<string, ColumnKind>([
  ["boolean", "boolean"],
  ["bigint", "integer"],
  ["double precision", "number"],
  ["numeric", "number"],
  ["text", "string"],
  ["date", "date"],
  [TIMESTAMP, "date-time"],
  ["uuid", "uuid"],
])

/** The encoder of a column that may be narrower than its inferred field. */
export function keptAsIs(table: Table, column: Column, spec: ColumnSpec, encode: FieldEncoder): FieldEncoder {
  const kind = KINDS.get(column.type)
  const isAsWanted = column.type === (spec.type === "timestamptz" ? TIMESTAMP : spec.type)
  return kind === undefined || isAsWanted || !followsInference(table, spec) ? encode : onlyOfKind(kind, encode)
}
