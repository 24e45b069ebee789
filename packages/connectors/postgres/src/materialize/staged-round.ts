import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { type Counts, type Script, scriptOf } from "./statements.js"
import type { Staged } from "./table-writer.js"

/** A unique or an exclusion constraint is violated. */
const COLLISION = /^23(?:505|P01)$/

/** Moves a round's staged rows into their tables, and tells how many rows of each that has changed. */
export function writeStaged(
  database: Database,
  staged: ReadonlyArray<Staged>,
  hasForeignKeys: boolean,
): Effect.Effect<Array<Counts>, Failure> {
  const run = ({ text, counts }: Script, before?: string): Effect.Effect<Array<Counts>, Failure> =>
    Effect.map(
      database.attempt(() => database.client.query(before === undefined ? text : `${before}; ${text}; RELEASE round`)),
      (results) => counts([results].flat().slice(before === undefined ? 0 : 1)),
    )
  const script = scriptOf(staged, hasForeignKeys)
  if (script.text === "") return Effect.succeed(script.counts([]))
  if (!staged.some(({ otherwise }) => otherwise)) return run(script)
  const otherWay = staged.map((table) => table.otherwise ?? table)
  return Effect.catchIf(
    run(script, "SAVEPOINT round"),
    ({ cause }) => COLLISION.test(serverError(cause)?.code ?? ""),
    () => run(scriptOf(otherWay, true), "ROLLBACK TO round"),
  )
}
