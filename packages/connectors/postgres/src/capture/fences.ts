import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, label, parseTableName, qualified } from "../sql.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import type { Server } from "./server.js"

export interface Fences {
  /** A position that lies after every transaction visible now, and that the log is sure to reach soon. */
  readonly place: Effect.Effect<Lsn, Failure>
}

export interface FencePlan extends Fences {
  readonly faults: ReadonlyArray<Blocked>
  /** Creates the watermarks table, if one is wanted and missing. */
  readonly prepare: Effect.Effect<void, Failure>
}

/** All changes before a fence may be left to a backfill, so one that lies too far ahead would lose some. */
const beyondTheLog = (place: string, fence: Lsn, end: Lsn): Blocked =>
  new Blocked({
    place,
    message: `it puts a commit at ${formatLsn(fence)}, but says that its log ends at ${formatLsn(end)}`,
    remedy: "Its log cannot be followed safely. Poll its tables instead, or tell its provider.",
  })

/** A fence needs only some commit behind it. Which kind the server and the role allow is settled here. */
export const planFences = (
  database: Database,
  server: Server,
  watermarksTable: string | undefined,
  slot: string,
): Effect.Effect<FencePlan, Failure> =>
  Effect.gen(function* () {
    const by = (query: string, values: Array<unknown> = []): FencePlan => ({
      place: Effect.map(database.one<{ lsn: string }>(query, values), ({ lsn }) => parseLsn(lsn)),
      faults: [],
      prepare: Effect.void,
    })
    if (server.isStandby) return by("SELECT pg_last_wal_replay_lsn()::text AS lsn")
    if (watermarksTable === undefined) {
      // On Aurora the position that this function returns can be far from the real one, so it is not used.
      const emitting = by(
        "SELECT pg_logical_emit_message(true, 'tailrace', ''), pg_current_wal_insert_lsn()::text AS lsn",
      )
      const requireFlushed = (fence: Lsn): Effect.Effect<void, Failure> =>
        Effect.flatMap(by("SELECT pg_current_wal_lsn()::text AS lsn").place, (end) =>
          fence <= end ? Effect.void : beyondTheLog(database.place, fence, end),
        )
      // Taking a transaction id is enough for a commit too, but one that reaches the disk only after a delay.
      return server.mayEmitMessages
        ? { ...emitting, place: Effect.tap(emitting.place, requireFlushed) }
        : by("SELECT pg_current_xact_id(), pg_current_wal_insert_lsn()::text AS lsn")
    }

    const name = { schema: "public", ...parseTableName(watermarksTable) }
    const [found] = yield* database.query<{ exists: boolean; isAllowed: boolean }>(
      `SELECT c.oid IS NOT NULL AS exists, CASE WHEN c.oid IS NULL THEN has_schema_privilege(n.oid, 'CREATE')
        ELSE (SELECT bool_and(has_table_privilege(c.oid, p)) FROM unnest('{SELECT,INSERT,UPDATE}'::text[]) p) END AS "isAllowed"
      FROM pg_namespace n LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = $2 WHERE n.nspname = $1`,
      [name.schema, name.table],
    )
    const create = `CREATE TABLE IF NOT EXISTS ${qualified(name)} (slot text PRIMARY KEY, watermark text)`
    const fault = new Blocked({
      place: label(name),
      message: `the role ${server.user} may not write to this watermarks table`,
      remedy: `Leave out watermarksTable, or run ${create}; GRANT ALL ON ${qualified(name)} TO ${identifier(server.user)};`,
    })
    const write = `INSERT INTO ${qualified(name)} (slot, watermark) VALUES ($1, clock_timestamp()::text)
      ON CONFLICT (slot) DO UPDATE SET watermark = excluded.watermark RETURNING pg_current_wal_insert_lsn()::text AS lsn`
    return {
      ...by(write, [slot]),
      faults: found?.isAllowed ? [] : [fault],
      prepare: found?.exists ? Effect.void : database.execute(create),
    }
  })
