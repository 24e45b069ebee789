import {
  adoptRows,
  Blocked,
  type Failure,
  type OpenRequest,
  Refused,
  RefusedForNow,
  SharedTables,
  storeOrReject,
  type Transactor,
  Transient,
  type Write,
  withClaims,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { readCheckpoints, takeFence } from "./checkpoints.js"
import type { SqliteConfig, SqliteResource, TableBinding } from "./config.js"
import { type Database, hasRows, openDatabase } from "./database.js"
import { TableWriter } from "./table-writer.js"

/** The destination is authoritative: rows, checkpoint and fence check share one SQLite transaction. */
export const open = (
  request: OpenRequest<SqliteConfig, SqliteResource>,
): Effect.Effect<Transactor, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { task, config, bindings, range, reject } = request
    const database = yield* openDatabase(config.path)
    const within = <A>(action: () => A): Effect.Effect<A, Failure> =>
      Effect.zipRight(database.begin, database.attempt(action))
    const fence = yield* within(() => takeFence(database, task, range))
    yield* request.admit?.(fence.checkpoint) ?? Effect.void
    const writers = yield* within(() => bindings.map((binding) => writerOf(database, binding)))
    const shared = new SharedTables(request, yield* within(() => readCheckpoints(database)))
    yield* shared.admit(bindings)
    for (const binding of bindings) {
      if (fence.checkpoint?.reads[binding.id] !== undefined) continue
      if (yield* within(() => hasRows(database, binding.resource.table))) yield* adoptRows(task, binding)
    }
    yield* within(() => fence.save(withClaims(fence.checkpoint, bindings)))
    const checkDeferred = reject && (yield* within(() => deferredKeyCheck(database)))
    yield* database.execute("COMMIT")
    const store = (writes: ReadonlyArray<Write>): void => {
      for (const write of writes) writers[write.binding]?.store(write)
    }
    const storeChecked = database.connection.transaction((writes: ReadonlyArray<Write>) => {
      store(writes)
      checkDeferred?.()
    })
    const storeOrUndo = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      within(() => storeChecked(writes)).pipe(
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
      // A foreign key that fails the commit cannot name its row.
      prepare: reject
        ? database.begin
        : Effect.zipRight(database.begin, database.execute("PRAGMA defer_foreign_keys = ON")),
      store: (writes) =>
        Effect.zipRight(
          shared.refuseEmptying(writes.flatMap(({ binding, truncate }) => (truncate ? (bindings[binding] ?? []) : []))),
          reject ? storeOrReject(writes, storeOrUndo, reject) : Effect.suspend(() => within(() => store(writes))),
        ),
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

/** SQLite checks a deferred foreign key only at the commit, so where the file has one, its table is checked by hand. */
function deferredKeyCheck({ connection, place }: Database): () => void {
  const count = connection
    .prepare<[], number>(`SELECT count(*) FROM sqlite_schema s, pragma_foreign_key_check(s.name)
      WHERE s.type = 'table' AND s.sql LIKE '%INITIALLY%DEFERRED%'`)
    .pluck()
  const before = count.get() ?? 0
  return () => {
    if ((count.get() ?? 0) <= before) return
    throw new RefusedForNow({
      place,
      message: "FOREIGN KEY constraint failed",
      remedy: "Add the row that it refers to.",
    })
  }
}
