import type { Failure } from "@tailrace/pipeline"
import { type Database, identifier } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import type { PostgresTable } from "./postgres-table.js"
import type { LoadPlan } from "./target.js"

interface Sequence {
  readonly isAscending: boolean
  readonly maySet: boolean
  readonly least: string
  readonly most: string
}

/**
 * Moves the sequence of each loaded column past the values in `source`, so that the next insert gets a free one. It
 * never moves one back, so it does no harm that a rollback leaves it moved. Gives a warning for each that it cannot move.
 */
export const advanceSequences = (
  database: Database,
  source: string,
  { columns }: PostgresTable,
  plan: LoadPlan,
): Effect.Effect<Array<string>, Failure> =>
  Effect.gen(function* () {
    const warnings: Array<string> = []
    for (const { name, sequence } of columns) {
      if (sequence === null || !plan.columns.some((column) => column.name === name)) continue
      const { isAscending, maySet, least, most } = yield* database.one<Sequence>(
        `SELECT seqincrement > 0 AS "isAscending", seqmin::text AS least, seqmax::text AS most,
          has_sequence_privilege(seqrelid, 'SELECT') AND has_sequence_privilege(seqrelid, 'UPDATE') AS "maySet"
        FROM pg_sequence WHERE seqrelid = $1::regclass`,
        [sequence],
      )
      const { last } = yield* database.one<{ last: string | null }>(
        `SELECT ${isAscending ? "max" : "min"}(${identifier(name)})::int8::text AS last FROM ${source}
        WHERE ${identifier(name)} BETWEEN $1::int8 AND $2::int8`,
        [least, most],
      )
      if (last === null) continue
      if (maySet) {
        const behind = `last_value ${isAscending ? "<=" : ">="} $2::int8`
        yield* database.query(`SELECT setval($1::regclass, $2::int8) FROM ${sequence} WHERE ${behind}`, [
          sequence,
          last,
        ])
      } else {
        const statement = `SELECT setval('${sequence.replaceAll("'", "''")}', ${last})`
        warnings.push(
          `this user may not set the sequence of ${name}; if it has not passed ${last}, have its owner run ${statement}`,
        )
      }
    }
    return warnings
  })
