import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { parseLsn } from "./capture/lsn.js"
import type { Database } from "./connection.js"

/** Where a server's log ended at one moment. */
export type WalSample = {
  /** By the server's clock, in milliseconds since 1970. */
  readonly at: number
  readonly lsn: string
}

export type SlotLag = {
  readonly name: string
  readonly kind: string
  readonly database: string | null
  readonly active: boolean
  /** `reserved`, `extended`, `unreserved` or `lost`. */
  readonly status: string | null
  /** The log that its reader has not confirmed. */
  readonly lagBytes: number | null
  /** The log that the server keeps for it. */
  readonly retainedBytes: number | null
}

export type WalWindow = {
  readonly window: string
  readonly samples: number
  /** How much of the window the samples span. The rates are over that time. */
  readonly seconds: number
  readonly bytes: number
  readonly bytesPerMinute: number
  readonly bytesPerSecond: number
}

const LOG_END = "CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END"

/** It only reads, and needs no right beyond logging in. */
export const sampleWal = (database: Database): Effect.Effect<{ sample: WalSample; slots: Array<SlotLag> }, Failure> =>
  Effect.all({
    sample: database.one<WalSample>(
      `SELECT round(extract(epoch FROM clock_timestamp()) * 1000)::float8 AS at, (${LOG_END})::text AS lsn`,
    ),
    slots: database.query<SlotLag>(`
      SELECT slot_name AS name, slot_type AS kind, database, active, to_jsonb(s)->>'wal_status' AS status,
        (greatest(${LOG_END}, confirmed_flush_lsn) - coalesce(confirmed_flush_lsn, restart_lsn))::float8 AS "lagBytes",
        (${LOG_END} - restart_lsn)::float8 AS "retainedBytes"
      FROM pg_replication_slots s ORDER BY slot_name`),
  })

/** The bytes written between two samples. A log that went back, as after a restore, gives `undefined`. */
export function writtenBetween(earlier: WalSample, later: WalSample): number | undefined {
  const bytes = Number(parseLsn(later.lsn) - parseLsn(earlier.lsn))
  return bytes < 0 || later.at <= earlier.at ? undefined : bytes
}

export const LONGEST_WINDOW_MILLIS = 86_400_000

const WINDOWS: ReadonlyArray<readonly [name: string, millis: number]> = [
  ["Last 5 minutes", 300_000],
  ["Last 15 minutes", 900_000],
  ["Last hour", 3_600_000],
  ["Last day", LONGEST_WINDOW_MILLIS],
]

/** Sums up the windows that end at the last sample. A gap across a window's start counts by its share inside. */
export function summarizeWal(samples: ReadonlyArray<WalSample>): Array<WalWindow> {
  const now = samples.at(-1)?.at ?? 0
  return WINDOWS.map(([window, length]) => {
    const start = now - length
    let [count, millis, bytes] = [0, 0, 0]
    for (const [index, later] of samples.entries()) {
      if (later.at <= start) continue
      count++
      const earlier = samples[index - 1]
      const written = earlier && writtenBetween(earlier, later)
      if (earlier === undefined || written === undefined) continue
      const inside = later.at - Math.max(start, earlier.at)
      millis += inside
      bytes += (written * inside) / (later.at - earlier.at)
    }
    const rate = millis === 0 ? 0 : (bytes * 1000) / millis
    const rates = { bytesPerMinute: Math.round(rate * 60), bytesPerSecond: Math.round(rate) }
    return { window, samples: count, seconds: millis / 1000, bytes: Math.round(bytes), ...rates }
  })
}
