import { type Failure, Transient, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, qualified } from "../sql.js"
import { isOurs } from "./column-fit.js"
import { hasOffset } from "./rounding.js"
import type { TableWriter } from "./table-writer.js"

/**
 * The format `time` admits times with an offset and without, and no type of Postgres holds both: `time` drops an offset,
 * and `timetz` makes one up. So such a column starts as `time`, and becomes `text` before its first offset.
 *
 * Gives the step that does so ahead of a round. It abandons the open transaction, which the task then does again.
 */
export function wideningForOffsets(
  database: Database,
  writers: ReadonlyArray<TableWriter>,
): (writes: ReadonlyArray<Write>) => Effect.Effect<void, Failure> {
  const timeColumns = writers.map(({ columns, table }) =>
    columns.filter(
      ({ name, type, isExplicit }) =>
        type === "time" &&
        !isExplicit &&
        isOurs(table) &&
        table.columns.some((column) => column.name === name && column.type === "time without time zone"),
    ),
  )
  return (writes) =>
    Effect.gen(function* () {
      for (const { binding, rows } of writes) {
        const { table } = writers[binding] as TableWriter
        const column = timeColumns[binding]?.find(({ field }) =>
          rows.some(({ document, deleted }) => !deleted && hasOffset(String(field.extract(document)))),
        )
        if (column === undefined) continue
        const alter = `ALTER TABLE ${qualified(table)} ALTER COLUMN ${identifier(column.name)} TYPE text`
        yield* database.execute(`ROLLBACK; BEGIN; SET LOCAL lock_timeout = '10s'; ${alter}; COMMIT`)
        const message = `its column ${column.name} has become text, to hold a time with an offset`
        return yield* new Transient({ place: label(table), message })
      }
    })
}
