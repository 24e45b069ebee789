import type { MutableObject } from "@tailrace/documents"
import { type Failure, guard } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier } from "../sql.js"
import type { CapturedTable } from "./captured-table.js"
import type { Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"

/** A document that lacks its generated columns, and the row in the log that it was made from. */
export interface Incomplete {
  readonly document: MutableObject
  readonly row: Tuple
}

/**
 * The log leaves out generated columns, save the stored ones of Postgres 18. Their expressions are immutable, so the
 * source can work out the same values again from the rows in the log, without reading the table.
 */
export const computeGenerated = (
  database: Database,
  { bound, scanFormat }: CapturedTable,
  format: RowFormat,
  rows: ReadonlyArray<Incomplete>,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { unlogged } = format
    const inputs = bound.table.columns.filter(({ name, generated }) => {
      const spelled = name.replaceAll('"', '""')
      return generated === null && unlogged.some((column) => column.generated?.includes(spelled))
    })
    const casts = inputs.map(({ name, type, collation }, index) => {
      return `(given.row->>${index})::${type}${collation === null ? "" : ` COLLATE ${collation}`} AS ${identifier(name)}`
    })
    const expressions = unlogged.map(({ generated, type }) => `(${generated})::${type}`)
    const text = `SELECT computed.* FROM json_array_elements($1) WITH ORDINALITY given(row, place),
      LATERAL (SELECT ${expressions.join(", ")} FROM (SELECT ${casts.join(", ")}) inputs) computed ORDER BY given.place`
    const places = inputs.map(({ name }) => format.names.indexOf(name))
    const values = [JSON.stringify(rows.map(({ row }) => places.map((place) => row[place] ?? null)))]
    const computed = yield* database.texts(text, values)
    const indexes = unlogged.map(({ name }) => scanFormat.indexOf(name))
    yield* guard(() => {
      for (const [position, { document }] of rows.entries()) {
        for (const [column, index] of indexes.entries()) scanFormat.set(document, index, computed[position]?.[column])
      }
    })
  })
