import {
  type Actions,
  type ApplyRequest,
  type Failure,
  guard,
  SharedTables,
  untilBackfill,
  Warnings,
  warnOfUnfilled,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { describeTables } from "../describe.js"
import { inLockingTransaction } from "../locks.js"
import { identifier, label, qualified } from "../sql.js"
import { connectWatched } from "../stalls.js"
import { findTable } from "../tables.js"
import {
  checkFormat,
  checkpointsIn,
  createCheckpoints,
  deleteCheckpoints,
  forgetBindings,
  readCheckpoints,
} from "./checkpoints.js"
import { isOurs } from "./column-fit.js"
import { columnsOf } from "./columns.js"
import { type MaterializeConfig, type MaterializeResource, tableOf } from "./config.js"
import { alterTable, createTable, missingColumns } from "./ddl.js"
import { evictFrozenOwners } from "./eviction.js"
import { tryWidening } from "./inferred-columns.js"
import { Survey } from "./survey.js"

type Request = ApplyRequest<MaterializeConfig, MaterializeResource>

/** Tasks that start together must not both create a schema or the checkpoints table. The number is arbitrary. */
const ONE_AT_A_TIME = "SELECT pg_advisory_lock(8386654035290448741)"

/** Creates what is missing and makes room in what is there, in one transaction. It never drops a column. */
export const apply = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { task, config, bindings, dryRun, sourceColumns = () => Effect.succeed([]) } = request
    const database = yield* connectWatched(config)
    // The source may keep it waiting, so it is asked before the lock is taken.
    const present = yield* describeTables(database, bindings.map(tableOf))
    const sources = yield* Effect.forEach(bindings, (binding) =>
      missingColumns(binding, findTable(present, tableOf(binding))).length > 0
        ? Effect.map(sourceColumns(binding.collection), (columns) =>
            config.sourceTypes ? columns : columns.map(({ name }) => ({ name, type: undefined })),
          )
        : Effect.succeed([]),
    )
    if (!dryRun) yield* database.execute(ONE_AT_A_TIME)
    const checkpoints = checkpointsIn(config.schema)
    const names = [checkpoints, ...bindings.map(tableOf)]
    const types = bindings.flatMap(columnsOf).map(({ type }) => type)
    const survey = yield* Survey.take(database, names, types)
    const hasCheckpoints = survey.table(checkpoints) !== undefined
    if (hasCheckpoints) yield* checkFormat(database, config.schema, task)
    const schemas = yield* database.query<{ name: string }>(
      "SELECT DISTINCT name FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = name)",
      [names.map(({ schema }) => schema)],
    )
    const statements = schemas.map(({ name }) => `CREATE SCHEMA ${identifier(name)}`)
    if (!hasCheckpoints) statements.push(createCheckpoints(config.schema))
    const emptied: Array<string> = []
    const attempts = new Map<string, Effect.Effect<void, Failure>>()
    const shared = new SharedTables(request, yield* readCheckpoints(database))
    for (const [index, binding] of bindings.entries()) {
      const [table, source = []] = [survey.table(tableOf(binding)), sources[index]]
      const plan = yield* guard(() =>
        table === undefined ? createTable(binding, survey, source) : alterTable(binding, table, survey, source),
      )
      statements.push(...plan.statements)
      for (const widening of plan.widenings ?? [])
        attempts.set(widening.statement, tryWidening(database, binding.id, widening))
      if (plan.startsOver) emptied.push(binding.id)
      if (table !== undefined && plan.statements.length > 0)
        yield* binding.rebuilds ? shared.refuseEmptying([binding]) : shared.refuseNewcomers([binding])
      if (plan.startsOver) yield* Warnings.resolve(untilBackfill(binding.id))
      if (table === undefined || plan.startsOver || plan.unfilled.length === 0) continue
      if ((yield* database.query(`SELECT FROM ${qualified(table)} LIMIT 1`)).length === 0) continue
      yield* warnOfUnfilled(task, binding, plan.unfilled)
    }
    if (dryRun || statements.length === 0) return statements
    if (hasCheckpoints) yield* evictFrozenOwners(database, config.schema, task)
    const change = Effect.gen(function* () {
      for (const statement of statements) yield* attempts.get(statement) ?? database.execute(statement)
      // A table that was dropped behind our back comes back empty too, so its checkpoint no longer holds.
      if (emptied.length > 0) yield* forgetBindings(database, config.schema, task, emptied)
    })
    yield* inLockingTransaction(database, change)
    return statements
  })

/** Drops the task's checkpoints, and those of its tables that Tailrace created. */
export const remove = ({ task, config, bindings, dryRun }: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectWatched(config, dryRun ? "" : ONE_AT_A_TIME)
    const existing = yield* describeTables(database, bindings.map(tableOf))
    const shared = new SharedTables({ task }, yield* readCheckpoints(database))
    const ours: Array<string> = []
    for (const binding of bindings) {
      const table = findTable(existing, tableOf(binding))
      if (table === undefined) continue
      const why = isOurs(table) ? shared.isShared(binding) && "another task writes it" : "Tailrace did not create it"
      if (why) yield* Effect.logInfo(`${label(table)} stays, since ${why}`)
      else ours.push(qualified(table))
    }
    const [checkpoints] = yield* describeTables(database, [checkpointsIn(config.schema)])
    const statements = [
      ...(ours.length > 0 ? [`DROP TABLE ${ours.join(", ")}`] : []),
      ...(checkpoints ? [deleteCheckpoints(config.schema, task)] : []),
    ]
    if (!dryRun) yield* inLockingTransaction(database, database.execute(statements.join("; ")))
    return statements
  })
