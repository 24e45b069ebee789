/** Compares the staged rows with the table's. */
import type { Failure } from "@tailrace/pipeline"
import { identifier, identifiers } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import { type PostgresLoad, STAGING, sameKey, sameValue } from "./postgres-staging.js"
import { DOES_NOT_FIT, RowFault } from "./target.js"

export const count = ({ database }: PostgresLoad, rows: string): Effect.Effect<number, Failure> =>
  Effect.map(database.one<{ count: string }>(`SELECT count(*) FROM ${rows}`), (answer) => Number(answer.count))

export const writtenNames = ({ plan }: PostgresLoad): Array<string> =>
  plan.columns.filter(({ existing }) => !existing?.isGenerated).map(({ name }) => name)

/** Text compares every type, and tells 1.0 from 1.00. */
export const rowText = (names: ReadonlyArray<string>, alias: string): string =>
  `ROW(${identifiers(names, `${alias}.`)})::text COLLATE "C"`

/** How many of the file's rows the table does not have, value for value. */
export function countMissing(load: PostgresLoad): Effect.Effect<number, Failure> {
  const rowsOf = (source: string, alias: string): string =>
    `SELECT ${rowText(writtenNames(load), alias)} FROM ${source} ${alias}`
  return count(load, `(${rowsOf(STAGING, "s")} EXCEPT ALL ${rowsOf(load.table, "t")}) missing`)
}

/** The file's values for a generated column cannot be written, so they must be the ones that the table computes. */
export const compareGenerated = (load: PostgresLoad): Effect.Effect<void, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, table, plan } = load
    const written = writtenNames(load)
    const sameRow = plan.key.length > 0 ? sameKey(load) : `${rowText(written, "t")} = ${rowText(written, "s")}`
    for (const { name, type, existing } of plan.columns) {
      if (!existing?.isGenerated) continue
      const [stored, staged] = [`t.${identifier(name)}`, `s.${identifier(name)}`]
      const same =
        type === "json"
          ? `${stored}::jsonb = ${staged}::jsonb`
          : type === "text"
            ? `${stored}::text = ${staged}::text`
            : sameValue(load, name)
      const columns = [...plan.key, name]
      const [values] = yield* database.texts(`SELECT ${identifiers(columns, "s.")} FROM ${STAGING} s
        WHERE ${staged} IS NOT NULL AND NOT EXISTS (SELECT FROM ${table} t WHERE ${sameRow} AND ${same}) LIMIT 1`)
      if (values === undefined) continue
      const message = "the table generates this column, and computes another value than the file has"
      return yield* new RowFault({
        row: { columns, values: values.join(", ") },
        column: name,
        message,
        remedy: DOES_NOT_FIT,
      })
    }
  })
