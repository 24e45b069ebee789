import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { scriptOf } from "./statements.js"
import type { Staged } from "./table-writer.js"

/** A unique or an exclusion constraint is violated. */
const COLLISION = /^23(?:505|P01)$/

/** Moves a round's staged rows into their tables. */
export function writeStaged(
  database: Database,
  staged: ReadonlyArray<Staged>,
  hasForeignKeys: boolean,
): Effect.Effect<void, Failure> {
  const script = scriptOf(staged, hasForeignKeys)
  if (script === "") return Effect.void
  if (!staged.some(({ otherwise }) => otherwise)) return database.execute(script)
  const otherWay = staged.map((table) => table.otherwise ?? table)
  return Effect.catchIf(
    database.execute(`SAVEPOINT round; ${script}; RELEASE round`),
    ({ cause }) => COLLISION.test(serverError(cause)?.code ?? ""),
    () => database.execute(`ROLLBACK TO round; ${scriptOf(otherWay, true)}; RELEASE round`),
  )
}
