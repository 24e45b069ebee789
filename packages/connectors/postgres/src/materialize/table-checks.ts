import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { describeTables } from "../describe.js"
import type { MoneyFormat } from "../money.js"
import type { TableName } from "../sql.js"
import { TypeCatalog } from "../types.js"
import { sizedType } from "./column-fit.js"
import { type LossCheck, strictLossCheck } from "./rounding.js"

/** By column: how it would change a text that it is given, such as "round". For those who write a table themselves. */
export type LossChecks = ReadonlyMap<string, LossCheck | undefined>

export const lossChecksOf = (
  database: Database,
  name: TableName,
  money?: MoneyFormat,
): Effect.Effect<LossChecks, Failure> =>
  Effect.gen(function* () {
    const [table] = yield* describeTables(database, [name])
    const types = yield* TypeCatalog.load(database)
    return new Map(
      table?.columns.map(({ name, typeOid, typeModifier }) => [
        name,
        strictLossCheck(sizedType(types, typeOid, typeModifier), money),
      ]),
    )
  })
