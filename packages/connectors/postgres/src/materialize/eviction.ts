import { FULL_RANGE, type KeyRange } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { qualified } from "../sql.js"
import { checkpointsIn } from "./checkpoints.js"

/** A runner at work sends its next statement well within this. */
const FROZEN_AFTER = "2 seconds"

/**
 * A runner that froze or vanished in mid-transaction keeps its row locks, which would hold up its successor. This
 * waits for the transactions that the range's owners have open now, and ends those that make no progress.
 */
export const evictFrozenOwners = (
  database: Database,
  schema: string,
  task: string,
  { begin, end }: KeyRange = FULL_RANGE,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { now } = yield* database.one<{ now: string }>("SELECT now()::text AS now")
    const open = `
      SELECT a.pid, a.wait_event = 'ClientRead' AND a.state_change < now() - interval '${FROZEN_AFTER}' AS "isFrozen"
      FROM ${qualified(checkpointsIn(schema))} c JOIN pg_stat_activity a ON (a.pid, a.backend_start) = (c.session, c.session_start)
      WHERE materialization = $1 AND key_end >= $2 AND key_begin <= $3 AND a.xact_start < $4 AND a.usename = session_user`
    for (;;) {
      const owners = yield* database.query<{ pid: number; isFrozen: boolean }>(open, [task, begin, end, now])
      if (owners.length === 0) return
      for (const { pid } of owners.filter(({ isFrozen }) => isFrozen)) {
        yield* Effect.logWarning(`ending the stalled transaction of this task's earlier owner, in session ${pid}`)
        yield* database.query("SELECT pg_terminate_backend($1)", [pid])
      }
      yield* Effect.sleep("100 millis")
    }
  })
