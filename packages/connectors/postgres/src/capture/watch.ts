import { type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { describeTables } from "../describe.js"
import { serverError } from "../errors.js"
import { label } from "../sql.js"
import { findTable } from "../tables.js"
import type { CapturedTable } from "./captured-table.js"
import { alteredColumns, assumptionsOf } from "./definition.js"
import { withUnexplained } from "./progress.js"
import { membershipOf, type Publication, readPublication } from "./publication.js"
import { pastCompactions, readHorizon, unexplainedFiles } from "./row-evidence.js"
import { readLogEnd } from "./server.js"
import type { Setup } from "./setup.js"

const LEAST_MILLIS_BETWEEN_CHECKS = 1000
const MOST_MILLIS_BETWEEN_CHECKS = 30_000

/** With many tables a check takes a while. It then comes less often, so as to take little of the time. */
const REST_FOR_EACH_MILLISECOND = 20

/** The capture starts again from its last commit, and its setup then deals with whatever has changed. */
export const changed = (place: string, message = "its definition has changed"): Transient =>
  new Transient({ place, message })

/** Gives `undefined` for a step that found a table locked, and can be left for later. */
export const unlessLocked = <A>(step: Effect.Effect<A, Failure>): Effect.Effect<A | undefined, Failure> =>
  Effect.catchIf(
    step,
    ({ cause }) => serverError(cause)?.code === "55P03",
    () => Effect.succeed(undefined),
  )

/** Fails if DDL has touched any of the tables since they were described. */
export const checkTables = (database: Database, tables: ReadonlyArray<CapturedTable>): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if (tables.length === 0) return
    const present = yield* describeTables(
      database,
      tables.map(({ bound }) => bound.table),
    )
    for (const captured of tables) {
      const { table } = captured.bound
      const now = findTable(present, table)
      if (now === undefined) return yield* changed(label(table), "it was dropped or renamed")
      if (assumptionsOf(now) !== assumptionsOf(table)) return yield* changed(label(table))
      const { bound, layout, progress, horizon } = captured
      const last = yield* pastCompactions(database, now, layout.last, horizon)
      if (alteredColumns(last, now).size > 0) return yield* changed(label(table))
      const renewed = unexplainedFiles({ ...bound, table: now }, last, progress.truncatedBy)
      if (renewed.length > 0)
        captured.progress = withUnexplained(captured.progress, renewed, yield* readLogEnd(database))
      // A new file with the same columns comes of TRUNCATE or VACUUM FULL, and must not be blamed on later DDL.
      captured.layout.update(now)
    }
  })

/** Looks at the catalogs now and then, for DDL that no change to a row follows. */
export function watchCatalogs(database: Database, setup: Setup): Effect.Effect<void, Failure> {
  const entries = (publication: Publication): string =>
    JSON.stringify([
      publication.existing,
      setup.tables.map(({ bound }) => membershipOf(publication, bound.table)?.entry),
    ])
  let dueAt = performance.now() + LEAST_MILLIS_BETWEEN_CHECKS
  const check = Effect.gen(function* () {
    const horizon = yield* readHorizon(database)
    yield* checkTables(database, setup.tables)
    for (const table of setup.tables) table.horizon = horizon
    const { name } = setup.publication
    if (entries(yield* readPublication(database, name)) !== entries(setup.publication))
      return yield* changed(`publication ${name}`)
  })
  return Effect.suspend(() => {
    const startedAt = performance.now()
    if (startedAt < dueAt) return Effect.void
    return Effect.map(unlessLocked(check), () => {
      const rest = (performance.now() - startedAt) * REST_FOR_EACH_MILLISECOND
      dueAt = performance.now() + Math.min(MOST_MILLIS_BETWEEN_CHECKS, Math.max(LEAST_MILLIS_BETWEEN_CHECKS, rest))
    })
  })
}
