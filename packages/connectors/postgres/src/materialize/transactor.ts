import {
  Blocked,
  type Failure,
  type OpenRequest,
  storeOrReject,
  type Transactor,
  Transient,
  type Write,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { describeTables } from "../describe.js"
import { label, qualified } from "../sql.js"
import { connectWatched } from "../stalls.js"
import { findTable, parentsFirst } from "../tables.js"
import { TypeCatalog } from "../types.js"
import { takeFence } from "./checkpoints.js"
import { type MaterializeConfig, type MaterializeResource, type TableBinding, tableOf } from "./config.js"
import { evictFrozenOwners } from "./eviction.js"
import { Session } from "./session.js"
import { TableWriter } from "./table-writer.js"
import { wideningForOffsets } from "./time-offsets.js"

/**
 * Staging tables have no statistics, so the planner would scan a whole destination table to join a few keys.
 * The timeout frees the locks of a runner that froze or vanished in mid-transaction.
 */
const SETTINGS = `SET enable_hashjoin = off; SET enable_mergejoin = off;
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

    const session = new Session(database, writers, fence, yield* database.setting("server_encoding"))
    const explained = Effect.catchAll(fence.explain)
    // The search for a refused row stores the tables one by one.
    const inOrder = (writes: ReadonlyArray<Write>): Array<Write> =>
      parentsFirst(writes, ({ binding }) => (writers[binding] as TableWriter).table)
    const widen = wideningForOffsets(database, writers)
    return {
      restored: { checkpoint: fence.checkpoint },
      load: (binding, keys) => explained(Effect.zipRight(session.settle, (writers[binding] as TableWriter).load(keys))),
      store: (writes) =>
        explained(
          Effect.flatMap(widen(writes), () =>
            reject
              ? storeOrReject(inOrder(writes), (some) => session.storeOrUndo(some), reject)
              : session.store(writes),
          ),
        ),
      commit: (checkpoint) => explained(session.commit(checkpoint)),
    }
  })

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
