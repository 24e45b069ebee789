import {
  adoptRows,
  type Failure,
  type OpenRequest,
  SharedTables,
  storeOrReject,
  type Transactor,
  Transient,
  type Warning,
  Warnings,
  type Write,
  withClaims,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { describeTables } from "../describe.js"
import { identifier, label, qualified } from "../sql.js"
import { connectWatched } from "../stalls.js"
import { findTable, parentsFirst, writtenRows } from "../tables.js"
import { TypeCatalog } from "../types.js"
import { takeFence } from "./checkpoints.js"
import { readClaims } from "./claims.js"
import { isOurs } from "./column-fit.js"
import { isMirrored } from "./columns.js"
import { type MaterializeConfig, type MaterializeResource, tableOf } from "./config.js"
import { evictFrozenOwners } from "./eviction.js"
import { PREPARE_ASSERTION } from "./interceptors.js"
import { ReferentialActions } from "./referential-actions.js"
import { findRetypings, retype } from "./retype.js"
import { Session } from "./session.js"
import { TableWriter } from "./table-writer.js"
import { wideningForOffsets } from "./time-offsets.js"

/**
 * Staging tables have no statistics, so the planner would scan a whole destination table to join a few keys.
 * The timeout frees the locks of a runner that froze or vanished in mid-transaction.
 */
const SETTINGS = `SET enable_hashjoin = off; SET enable_mergejoin = off;
  SET default_transaction_isolation = 'read committed'; SET idle_in_transaction_session_timeout = '2min'`

/** Tasks that start together must not both find a table unclaimed. The number is arbitrary. */
const ONE_CLAIM_AT_A_TIME = "SELECT pg_advisory_xact_lock(8386654035290448742)"

type Request = OpenRequest<MaterializeConfig, MaterializeResource>

/**
 * The destination is authoritative: rows, checkpoint and fence check share one Postgres transaction.
 * A mirror gives the `slots` that its rows come through, by which one that would copy them back is refused.
 */
export const open = (
  request: Request,
  slots?: ReadonlyArray<string>,
): Effect.Effect<Transactor, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { task, config, bindings, range, reject } = request
    const database = yield* connectWatched(
      config,
      `${SETTINGS}; ${PREPARE_ASSERTION}${config.asReplica ? "; SET session_replication_role = replica" : ""}`,
    )
    yield* evictFrozenOwners(database, config.schema, task, range)
    yield* database.execute("BEGIN")
    const fence = yield* takeFence(database, config.schema, task, range, slots)
    yield* request.admit?.(fence.checkpoint) ?? Effect.void
    yield* database.execute(ONE_CLAIM_AT_A_TIME)
    const shared = new SharedTables(request, yield* readClaims(database, task, bindings))
    yield* shared.admit(bindings)
    yield* fence.save(withClaims(fence.checkpoint, bindings))
    yield* database.execute("COMMIT")

    const types = yield* TypeCatalog.load(database)
    const startWriting = Effect.gen(function* () {
      const writers = yield* writersOf(database, request, types)
      const actions = yield* ReferentialActions.of(database, writers)
      const session = new Session(database, writers, fence, actions, yield* database.setting("server_encoding"))
      yield* session.inspect([...writers.keys()])
      return { writers, session, widen: wideningForOffsets(database, writers) }
    })
    let { writers, session, widen } = yield* startWriting
    for (const { binding, table } of writers) {
      if (fence.checkpoint?.reads[binding.id] !== undefined) continue
      const rows = yield* database.query(`SELECT FROM ${writtenRows(table)} LIMIT 1`)
      if (rows.length > 0) yield* adoptRows(task, binding)
    }
    yield* Warnings.report("leftover columns", writers.flatMap(leftoverWarning))

    const retypings = yield* findRetypings(database, types, writers)
    if (retypings.length === 0) yield* retype(database, [])
    const settle = Effect.gen(function* () {
      if (retypings.length === 0) return
      yield* retype(database, retypings.splice(0))
      yield* database.execute("DISCARD TEMP")
      ;({ writers, session, widen } = yield* startWriting)
    })

    const explained = Effect.catchAll(fence.explain)
    const writerAt = (binding: number): TableWriter => writers[binding] as TableWriter
    // The search for a refused row stores the tables one by one.
    const inOrder = (writes: ReadonlyArray<Write>): Array<Write> =>
      parentsFirst(writes, ({ binding }) => writerAt(binding).table)
    const store = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      Effect.gen(function* () {
        yield* shared.refuseEmptying(
          writes.flatMap(({ binding, truncate }) => (truncate ? writerAt(binding).binding : [])),
        )
        yield* widen(writes)
        yield* reject
          ? storeOrReject(inOrder(writes), (some) => session.storeOrUndo(some), reject)
          : session.store(writes)
      })
    return {
      restored: { checkpoint: fence.checkpoint },
      load: (binding, keys) => explained(Effect.zipRight(session.settle, writerAt(binding).load(keys))),
      store: (writes) => explained(store(writes)),
      commit: (checkpoint) => explained(session.commit(checkpoint)),
      ...(retypings.length > 0 && { settle: explained(settle) }),
    }
  })

const writersOf = (
  database: Database,
  { bindings, config }: Request,
  types: TypeCatalog,
): Effect.Effect<Array<TableWriter>, Failure> =>
  Effect.flatMap(describeTables(database, bindings.map(tableOf)), (tables) =>
    Effect.forEach(bindings, (binding, index) => {
      const table = findTable(tables, tableOf(binding))
      return table === undefined
        ? new Transient({ place: binding.id, message: "the table has just been dropped" })
        : Effect.succeed(new TableWriter(database, binding, table, types, index, config.nulCharacters === "replace"))
    }),
  )

/** A mirror never drops a column, so one that the source has dropped or renamed goes stale. */
function leftoverWarning({ binding, table, layout }: TableWriter): Array<Warning> {
  if (!isMirrored(binding) || !isOurs(table)) return []
  const written = new Set(layout.columns)
  return table.columns
    .filter(({ name, hasDefault }) => !written.has(name) && !hasDefault)
    .map(({ name }) => ({
      place: label(table),
      message: `its column ${name} is not at the source, so its values are no longer kept current`,
      remedy: `If you do not need them, run ALTER TABLE ${qualified(table)} DROP COLUMN ${identifier(name)}; on the copy.`,
    }))
}
