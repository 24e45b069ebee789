import { type Failure, type Warning, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { executeLocking } from "../locks.js"
import { identifier, label, qualified } from "../sql.js"
import type { Table } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import { isOurs, resolveTypes, sizedType } from "./column-fit.js"
import { columnsOf, isMirrored } from "./columns.js"
import type { TableBinding } from "./config.js"

/** A column of a mirror's copy that has another type than the source's. */
export interface Retyping {
  readonly table: Table
  readonly column: string
  readonly from: string
  readonly to: string
}

/** At a start a column is only widened, since the rows that are on their way may still need the former type. */
export const findRetypings = (
  database: Database,
  types: TypeCatalog,
  bound: ReadonlyArray<{ readonly binding: TableBinding; readonly table: Table }>,
): Effect.Effect<Array<Retyping>, Failure> =>
  Effect.gen(function* () {
    const suspects = bound
      .filter(({ binding, table }) => isMirrored(binding) && isOurs(table))
      .flatMap(({ binding, table }) => {
        const columns = new Map(table.columns.map((column) => [column.name, column]))
        return columnsOf(binding).flatMap(({ name, type, isExplicit }) => {
          const column = columns.get(name)
          return isExplicit && column?.generated === null && column.type !== type ? { table, column, type } : []
        })
      })
    const wanted = yield* resolveTypes(
      database,
      types,
      suspects.map(({ type }) => type),
    )
    return suspects.flatMap(({ table, column, type }) => {
      const [present, goal] = [sizedType(types, column.typeOid, column.typeModifier), wanted.get(type)]
      const isOther = goal !== undefined && (goal.builtIn !== present.builtIn || goal.modifier !== present.modifier)
      return isOther ? { table, column: column.name, from: column.type, to: type } : []
    })
  })

/** Call it between transactions, once the copy has caught up. A column that cannot be converted stays, under a warning. */
export const retype = (database: Database, retypings: ReadonlyArray<Retyping>): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const warnings: Array<Warning> = []
    for (const { table, column, from, to } of retypings) {
      const name = identifier(column)
      const alter = `ALTER TABLE ${qualified(table)} ALTER COLUMN ${name} TYPE ${to}`
      // An explicit cast would cut text that is too long, where an assignment refuses it.
      const statement = /^(?:character|bit)/.test(to) ? alter : `${alter} USING ${name}::${to}`
      yield* database.execute("BEGIN")
      yield* Effect.catchTag(executeLocking(database, statement), "Blocked", ({ message }) =>
        Effect.sync(() =>
          warnings.push({
            place: label(table),
            message: `its column ${column} stays ${from}, although the source's is ${to}: ${message}`,
            remedy: "Remove that obstacle, and start the mirror again.",
          }),
        ),
      )
      yield* database.execute("COMMIT")
    }
    yield* Warnings.report("column types", warnings)
  })
