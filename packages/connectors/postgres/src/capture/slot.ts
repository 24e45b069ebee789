import { createHash } from "node:crypto"
import { Blocked, type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { type Database, forReplication, logIn } from "../connection.js"
import type { Request } from "./config.js"
import { type Lsn, parseLsn } from "./lsn.js"

/** The name of a capture's own slot and publication: readable, and unique to its pipeline and task. */
export function defaultName({ task, pipelineId }: Pick<Request, "task" | "pipelineId">): string {
  return defaultPrefix(task) + createHash("sha256").update(`${pipelineId}/${task}`).digest("hex").slice(0, 12)
}

export const defaultPrefix = (task: string): string =>
  `tailrace_${task
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "_")
    .slice(0, 40)}_`

export interface Slot {
  readonly isOurKind: boolean
  readonly lost: boolean
  /** `null` while it is being created. */
  readonly confirmed: string | null
  readonly failover: boolean
  /** The session that is reading from it. */
  readonly holder: string | null
}

export const readSlot = (database: Database, name: string): Effect.Effect<Slot | undefined, Failure> =>
  Effect.map(
    database.query<Slot>(
      `SELECT (database = current_database() AND plugin = 'pgoutput') IS TRUE AS "isOurKind",
        (wal_status = 'lost' OR to_jsonb(s)->>'conflicting' = 'true' OR to_jsonb(s)->>'invalidation_reason' <> '') IS TRUE AS lost, confirmed_flush_lsn::text AS confirmed,
        (to_jsonb(s)->>'failover' = 'true') IS TRUE AS failover, 'process ' || active_pid || coalesce(
          (SELECT ' (' || application_name || ' at ' || host(client_addr) || ')' FROM pg_stat_activity WHERE pid = active_pid), '') AS holder
      FROM pg_replication_slots s WHERE slot_name = $1`,
      [name],
    ),
    ([slot]) => slot,
  )

/** Ends the session that holds a slot, and waits a little for it to let go. The server would take a minute to notice. */
export const evictFromSlot = (database: Database, name: string): Effect.Effect<void, Failure> =>
  database
    .query("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE slot_name = $1 AND active", [name])
    .pipe(
      Effect.repeat({ until: (holders) => holders.length === 0, schedule: Schedule.spaced("50 millis"), times: 40 }),
      Effect.asVoid,
    )

/** The slot of a runner that has just stopped stays in use for a moment. */
export const readSlotOnceFree = (database: Database, name: string): Effect.Effect<Slot | undefined, Failure> =>
  Effect.gen(function* () {
    for (let attempt = 0; ; attempt++) {
      const slot = yield* readSlot(database, name)
      if (!slot?.holder || attempt === 20) return slot
      yield* Effect.sleep("25 millis")
    }
  })

/** Whoever reads from a slot keeps it. A second runner waits, and changes neither the slot nor its publication. */
export const slotInUse = (name: string, holder: string): Transient =>
  new Transient({
    place: `slot ${name}`,
    message: `${holder} is reading from it`,
    remedy:
      "If that is another runner of this pipeline, stop one of the two. If it belongs to another pipeline, give each its own slot.",
  })

/**
 * Call it while holding the slot. Another reader may have moved it on since it was checked, and the server would then
 * start from there without a word. The capture starts again, and its setup says what has happened.
 */
export const checkUnmoved = (database: Database, name: string, start: Lsn): Effect.Effect<Lsn, Failure> =>
  Effect.flatMap(readSlot(database, name), (slot) =>
    slot?.confirmed && parseLsn(slot.confirmed) <= start
      ? Effect.succeed(parseLsn(slot.confirmed))
      : new Transient({ place: `slot ${name}`, message: "something else has just read from it" }),
  )

/** Why a slot cannot give every change after `position`, if it cannot. */
export function gapIn(slot: Slot | undefined, position: Lsn, logEnd: Lsn): string | undefined {
  if (logEnd < position) return "the server's log ends before this capture's checkpoint: it was restored from a backup"
  if (slot === undefined) return "it no longer exists"
  if (slot.lost) return "the server has invalidated it and dropped its log"
  const isAhead = slot.confirmed === null || parseLsn(slot.confirmed) > position
  return isAhead ? "it is past this capture's checkpoint: it was recreated, or something else read from it" : undefined
}

export const lostSlot = (name: string, gap: string): Blocked =>
  new Blocked({
    place: `slot ${name}`,
    message: `${gap}, so changes may have been missed`,
    remedy:
      "Run tailrace backfill for all of this capture's tables. It reads them again, and removes the rows that are gone.\nIf another runner has taken this one's place, stop this one instead.",
  })

/** Makes sure of a working slot, and gives the position that it starts at. */
export const ensureSlot = (
  database: Database,
  name: string,
  slot: Slot | undefined,
  failover: boolean,
): Effect.Effect<Lsn, Failure> =>
  Effect.gen(function* () {
    const place = `slot ${name}`
    if (slot?.confirmed === null) return yield* new Transient({ place, message: "it is still being created" })
    if (slot !== undefined) {
      if (failover && !slot.failover && slot.holder === null) {
        const alter = `ALTER_REPLICATION_SLOT "${name}" (FAILOVER true)`
        yield* Effect.scoped(Effect.flatMap(logIn(forReplication(database.endpoint)), (own) => own.execute(alter)))
      }
      return parseLsn(slot.confirmed)
    }
    const create = `SELECT lsn::text FROM pg_create_logical_replication_slot($1, 'pgoutput'${failover ? ", failover => true" : ""})`
    const explainWait = Effect.logInfo(`creating ${place} waits for the source's open transactions to end`)
    const { lsn } = yield* Effect.raceFirst(
      database.one<{ lsn: string }>(create, [name]),
      Effect.zipRight(Effect.delay(explainWait, "3 seconds"), Effect.never),
    )
    return parseLsn(lsn)
  })
