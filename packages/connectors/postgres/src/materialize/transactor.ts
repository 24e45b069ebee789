import {
  Blocked,
  type Failure,
  type OpenRequest,
  Refused,
  storeOrReject,
  type Transactor,
  Transient,
  type Write,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { label, qualified } from "../sql.js"
import { connectWatched } from "../stalls.js"
import { describeTables, findTable, parentsFirst } from "../tables.js"
import { TypeCatalog } from "../types.js"
import { takeFence } from "./checkpoints.js"
import { type MaterializeConfig, type MaterializeResource, type TableBinding, tableOf } from "./config.js"
import { evictFrozenOwners } from "./eviction.js"
import { scriptOf } from "./statements.js"
import { type Staged, TableWriter } from "./table-writer.js"

/**
 * Staging tables have no statistics, so the planner would scan a whole destination table to join a few keys.
 * The timeout frees the locks of a runner that froze or vanished in mid-transaction.
 */
const SETTINGS = `SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off;
  SET default_transaction_isolation = 'read committed'; SET idle_in_transaction_session_timeout = '2min'`

/** The destination is authoritative: rows, checkpoint and fence check share one Postgres transaction. */
export const open = ({
  task,
  config,
  bindings,
  range,
  reject,
}: OpenRequest<MaterializeConfig, MaterializeResource>): Effect.Effect<Transactor, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectWatched(
      config,
      SETTINGS + (config.asReplica ? "; SET session_replication_role = replica" : ""),
    )
    yield* evictFrozenOwners(database, config.schema, task, range)
    const fence = yield* takeFence(database, config.schema, task, range)
    const types = yield* TypeCatalog.load(database)
    const tables = yield* describeTables(database, bindings.map(tableOf))
    const writers: Array<TableWriter> = []
    for (const [index, binding] of bindings.entries()) {
      const table = findTable(tables, tableOf(binding))
      if (table === undefined)
        return yield* new Transient({ place: binding.id, message: "the table has just been dropped" })
      if (fence.checkpoint?.reads[binding.id] === undefined) yield* checkAdoption(database, binding)
      writers.push(new TableWriter(database, binding, table, types, index, config.nulCharacters === "replace"))
    }

    const hasForeignKeys = tables.some((table) => table.references.length > 0)
    let isOpen = false
    const begin = Effect.suspend(() => {
      if (isOpen) return Effect.void
      isOpen = true
      return database.execute("BEGIN; SET CONSTRAINTS ALL DEFERRED")
    })
    const writerOf = ({ binding }: Write): TableWriter => writers[binding] as TableWriter
    const store = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      Effect.flatMap(
        Effect.forEach(writes, (share) => writerOf(share).stage(share)),
        (staged) => write(database, staged, hasForeignKeys),
      )
    const storeOrUndo = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      database.execute("SAVEPOINT attempt").pipe(
        Effect.zipRight(store(writes)),
        Effect.zipRight(database.execute("RELEASE attempt")),
        Effect.catchIf(isAboutOneRow, ({ place, message, remedy = "", cause }) => {
          for (const writer of writers) writer.rolledBack()
          const undo = database.execute("ROLLBACK TO attempt; RELEASE attempt")
          return Effect.zipRight(undo, new Refused({ place, message, remedy, cause }))
        }),
      )
    // The search for a refused row stores the tables one by one.
    const inOrder = (writes: ReadonlyArray<Write>): Array<Write> =>
      parentsFirst(writes, (share) => writerOf(share).table)
    return {
      restored: { checkpoint: fence.checkpoint },
      load: (binding, keys) =>
        Effect.zipRight(begin, (writers[binding] as TableWriter).load(keys)).pipe(Effect.catchAll(fence.explain)),
      prepare: Effect.catchAll(begin, fence.explain),
      store: (writes) =>
        Effect.catchAll(reject ? storeOrReject(inOrder(writes), storeOrUndo, reject) : store(writes), fence.explain),
      commit: (checkpoint) =>
        Effect.gen(function* () {
          yield* fence.save(checkpoint)
          yield* database.execute("COMMIT")
          isOpen = false
          for (const writer of writers) writer.committed()
        }).pipe(Effect.catchAll(fence.explain)),
    }
  })

/** A foreign key is left out: whether that holds depends on which other rows are stored with this one. */
export const isAboutOneRow = (failure: Failure): boolean =>
  failure instanceof Refused || /^(?:22|23(?!503))/.test(serverError(failure.cause)?.code ?? "")

/** A unique or an exclusion constraint is violated. */
const COLLISION = /^23(?:505|P01)$/

function write(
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

/** A new binding may take over a table with rows in it, unless it would add its sums to theirs. */
const checkAdoption = (database: Database, binding: TableBinding): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const table = tableOf(binding)
    const rows = yield* database.query(`SELECT FROM ${qualified(table)} LIMIT 1`)
    if (rows.length === 0) return
    if (!binding.collection.readSchema.reducer.dependsOnHistory || binding.deltaUpdates) {
      return yield* Effect.logWarning(`${label(table)} has rows already; those whose keys the source lacks will stay`)
    }
    return yield* new Blocked({
      place: label(table),
      message: "it has rows that this task's checkpoint does not account for, and reducing into them could count twice",
      remedy: "Empty the table, or write to another one.",
    })
  })
