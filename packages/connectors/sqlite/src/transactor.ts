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
import { takeFence } from "./checkpoints.js"
import type { SqliteConfig, SqliteResource, TableBinding } from "./config.js"
import { type Database, identifier, openDatabase } from "./database.js"
import { TableWriter } from "./table-writer.js"

/** The destination is authoritative: rows, checkpoint and fence check share one SQLite transaction. */
export const open = ({
  task,
  config,
  bindings,
  range,
  reject,
}: OpenRequest<SqliteConfig, SqliteResource>): Effect.Effect<Transactor, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(config.path)
    const within = <A>(action: () => A): Effect.Effect<A, Failure> =>
      Effect.zipRight(database.begin, database.attempt(action))
    const fence = yield* within(() => takeFence(database, task, range))
    const writers = yield* within(() => bindings.map((binding) => writerOf(database, binding)))
    for (const binding of bindings) {
      if (fence.checkpoint?.reads[binding.id] === undefined) yield* checkAdoption(database, binding)
    }
    yield* database.execute("COMMIT")
    const store = (writes: ReadonlyArray<Write>): void => {
      for (const write of writes) writers[write.binding]?.store(write)
    }
    const storeOrUndo = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      within(() => database.connection.transaction(store)(writes)).pipe(
        // A constraint or a trigger may have said ROLLBACK, which takes the transaction's earlier rows with it.
        Effect.mapError((failure) =>
          failure instanceof Refused && !database.connection.inTransaction
            ? new Blocked({ place: failure.place, message: failure.message, remedy: failure.remedy })
            : failure,
        ),
      )
    return {
      restored: { checkpoint: fence.checkpoint },
      load: (binding, keys) => within(() => (writers[binding] as TableWriter).load(keys)),
      prepare: Effect.zipRight(database.begin, database.execute("PRAGMA defer_foreign_keys = ON")),
      store: (writes) => (reject ? storeOrReject(writes, storeOrUndo, reject) : within(() => store(writes))),
      commit: (checkpoint) =>
        Effect.zipRight(
          within(() => fence.save(checkpoint)),
          database.execute("COMMIT"),
        ),
    }
  })

function writerOf(database: Database, binding: TableBinding): TableWriter {
  const table = database.describe(binding.resource.table)
  if (table === undefined) throw new Transient({ place: binding.id, message: "the table has just been dropped" })
  return new TableWriter(database, binding, table)
}

/** A new binding may take over a table with rows in it, unless it would add its sums to theirs. */
const checkAdoption = (database: Database, binding: TableBinding): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { table } = binding.resource
    const row = yield* database.attempt(() => database.connection.prepare(`SELECT 1 FROM ${identifier(table)}`).get())
    if (row === undefined) return
    if (!binding.collection.readSchema.reducer.dependsOnHistory || binding.deltaUpdates) {
      return yield* Effect.logWarning(`${table} has rows already; those whose keys the source lacks will stay`)
    }
    return yield* new Blocked({
      place: table,
      message: "it has rows that this task's checkpoint does not account for, and reducing into them could count twice",
      remedy: "Empty the table, or write to another one.",
    })
  })
