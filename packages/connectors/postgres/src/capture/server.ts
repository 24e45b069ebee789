import { Blocked, type Failure } from "@tailrace/pipeline"
import type * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier } from "../sql.js"
import type { Slot } from "./slot.js"

export interface Server {
  readonly user: string
  readonly version: number
  readonly walLevel: string
  readonly isStandby: boolean
  /** Where its log ends. */
  readonly logEnd: string
  readonly mayReplicate: boolean
  readonly mayCreate: boolean
  readonly mayEmitMessages: boolean
  readonly maxSlots: number
  readonly slots: number
  readonly maxSenders: number
  readonly senderTimeoutMillis: number
}

export const describeServer = (database: Database): Effect.Effect<Server, Failure> =>
  database.one<Server>(`
    SELECT current_user AS user, current_setting('wal_level') AS "walLevel",
      current_setting('server_version_num')::int AS version, pg_is_in_recovery() AS "isStandby",
      CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_insert_lsn() END::text AS "logEnd",
      has_database_privilege(current_database(), 'CREATE') AS "mayCreate",
      (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_proc
        WHERE proname = 'pg_logical_emit_message') AS "mayEmitMessages",
      current_setting('max_replication_slots')::int AS "maxSlots", (SELECT count(*)::int FROM pg_replication_slots) AS slots,
      current_setting('max_wal_senders')::int AS "maxSenders",
      (SELECT setting::int FROM pg_settings WHERE name = 'wal_sender_timeout') AS "senderTimeoutMillis",
      EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
        OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')) AS "mayReplicate"`)

export function serverFaults(server: Server, place: string, slotName: string, slot: Slot | undefined): Array<Blocked> {
  const { version, walLevel, user, maxSlots } = server
  const faults: Array<Blocked> = []
  const add = (message: string, remedy: string): void => void faults.push(new Blocked({ place, message, remedy }))
  const set = (setting: string): string => `Run ALTER SYSTEM SET ${setting}; and restart the server.`
  if (server.isStandby && version < 160_000)
    add("it is a standby, and those decode their log only from Postgres 16 on", "Capture from the primary.")
  if (walLevel !== "logical") {
    const managed = "On Cloud SQL, turn on cloudsql.logical_decoding instead; on RDS, rds.logical_replication."
    add(`wal_level is ${walLevel}, and must be logical`, `${set("wal_level = logical")}\n${managed}`)
  }
  if (!server.mayReplicate) add(`the role ${user} may not replicate`, `Run ALTER ROLE ${identifier(user)} REPLICATION;`)
  if (server.maxSenders === 0) add("max_wal_senders is 0", set("max_wal_senders = 10"))
  if (slot === undefined && server.slots >= maxSlots)
    add(`all of its ${maxSlots} replication slots are taken`, set(`max_replication_slots = ${maxSlots + 10}`))
  if (slot?.isOurKind === false) add(`the slot ${slotName} belongs to another database or plugin`, "Name another slot.")
  return faults
}
