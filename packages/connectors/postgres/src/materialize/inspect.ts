import { Blocked, type Failure, type Inspection, type InspectRequest, type ReadCheckpoint } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { describeTables } from "../describe.js"
import { label, qualified } from "../sql.js"
import { connectWatched } from "../stalls.js"
import { findTable } from "../tables.js"
import { TypeCatalog } from "../types.js"
import { checkFormat, checkpointsIn } from "./checkpoints.js"
import { columnsOf } from "./columns.js"
import { type Repair, TableComparison } from "./comparison.js"
import { type MaterializeConfig, type MaterializeResource, tableOf } from "./config.js"
import { interceptorsOf, seeAllRows } from "./interceptors.js"
import { writeStaged } from "./staged-round.js"
import { TableWriter } from "./table-writer.js"

/** One snapshot shows the checkpoint and the rows that were committed with it. */
export const inspect = ({
  task,
  config,
  bindings,
  repairs,
}: InspectRequest<MaterializeConfig, MaterializeResource>): Effect.Effect<Inspection, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const asReplica = repairs && config.asReplica ? "SET session_replication_role = replica" : ""
    const database = yield* connectWatched(config, asReplica)
    const types = yield* TypeCatalog.load(database)
    const checkpoints = checkpointsIn(config.schema)
    const tables = yield* describeTables(database, [checkpoints, ...bindings.map(tableOf)])
    const comparisons: Array<TableComparison> = []
    for (const [index, binding] of bindings.entries()) {
      const table = findTable(tables, tableOf(binding))
      const lacking = columnsOf(binding).find(({ name }) => !table?.columns.some((column) => column.name === name))
      if (table === undefined || lacking !== undefined) {
        const message = table === undefined ? "there is no such table" : `it has no column ${lacking?.name}`
        return yield* new Blocked({
          place: label(tableOf(binding)),
          message,
          remedy: "Start the task, which makes it.",
        })
      }
      if (table.hidesRows && (yield* interceptorsOf(database, [table]))[0]?.hidesRows)
        return yield* new Blocked({
          place: label(table),
          message: "row security may hide rows of it",
          remedy: seeAllRows(table),
        })
      const writer = new TableWriter(database, binding, table, types, index, config.nulCharacters === "replace")
      comparisons.push(new TableComparison(database, binding, writer))
    }

    const hasCheckpoints = findTable(tables, checkpoints) !== undefined
    if (hasCheckpoints) yield* checkFormat(database, config.schema, task)
    yield* database.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SET CONSTRAINTS ALL DEFERRED")
    // The lock keeps any runner from committing between the snapshot and the repairs.
    const select = `SELECT checkpoint FROM ${qualified(checkpoints)} WHERE materialization = $1 ${repairs ? "FOR UPDATE" : ""}`
    const [own] = hasCheckpoints ? yield* database.query<{ checkpoint: ReadCheckpoint | null }>(select, [task]) : []
    const mends: Array<Repair & { readonly id: string }> = []
    return {
      restored: { checkpoint: own?.checkpoint ?? undefined },
      compare: (binding, expected, report) =>
        Effect.map((comparisons[binding] as TableComparison).run(expected, report), (mend) => {
          mends.push({ ...mend, id: bindings[binding]?.id ?? "" })
        }),
      commitRepairs: Effect.gen(function* () {
        const hasForeignKeys = tables.some((table) => table.references.length > 0)
        const counts = yield* writeStaged(database, mends, hasForeignKeys)
        for (const [at, { id, removed, written }] of mends.entries()) {
          if (counts[at]?.removed === removed && counts[at].written === written) continue
          const remedy = "Disable the trigger, rule or row security policy that does this. Nothing was repaired."
          return yield* new Blocked({ place: id, message: "the repair changed fewer rows than it should", remedy })
        }
        yield* database.execute("COMMIT")
      }),
    }
  })
