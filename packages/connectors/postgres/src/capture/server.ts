import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { type Provider, providerOf } from "../providers.js"
import { type Lsn, parseLsn } from "./lsn.js"
import type { Slot } from "./slot.js"

export interface Server {
  readonly user: string
  readonly version: number
  readonly walLevel: string
  readonly isStandby: boolean
  readonly provider: Provider
  readonly mayReplicate: boolean
  readonly mayCreate: boolean
  readonly mayEmitMessages: boolean
  readonly maxSlots: number
  readonly slots: number
  readonly maxSenders: number
  readonly senderTimeoutMillis: number
}

const SERVER = `
    SELECT current_user AS user, current_setting('wal_level') AS "walLevel",
      current_setting('server_version_num')::int AS version, pg_is_in_recovery() AS "isStandby",
      has_database_privilege(current_database(), 'CREATE') AS "mayCreate",
      (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_proc
        WHERE proname = 'pg_logical_emit_message') AS "mayEmitMessages",
      current_setting('max_replication_slots')::int AS "maxSlots", (SELECT count(*)::int FROM pg_replication_slots) AS slots,
      current_setting('max_wal_senders')::int AS "maxSenders",
      (SELECT setting::int FROM pg_settings WHERE name = 'wal_sender_timeout') AS "senderTimeoutMillis",
      EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
        OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')) AS "mayReplicate"`

/** It calls no function of the log, since on Aurora those fail until logical replication is on. */
export const describeServer = (database: Database): Effect.Effect<Server, Failure> =>
  Effect.zipWith(database.one<Server>(SERVER), providerOf(database), (server, provider) => ({ ...server, provider }))

export const readLogEnd = (database: Database): Effect.Effect<Lsn, Failure> =>
  Effect.map(
    database.one<{ lsn: string }>(
      "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_insert_lsn() END::text AS lsn",
    ),
    ({ lsn }) => parseLsn(lsn),
  )

export function serverFaults(
  server: Server,
  place: string,
  slotName: string,
  slot: Slot | undefined,
  wantsFailover: boolean,
): Array<Blocked> {
  const { version, walLevel, user, maxSlots, provider } = server
  const faults: Array<Blocked> = []
  const add = (message: string, remedy: string): void => void faults.push(new Blocked({ place, message, remedy }))
  if (server.isStandby && version < 160_000)
    add("it is a standby, and those decode their log only from Postgres 16 on", "Capture from the primary.")
  if (walLevel !== "logical") add(`wal_level is ${walLevel}, and must be logical`, provider.enableLogical)
  if (!server.mayReplicate) add(`the role ${user} may not replicate`, provider.allowReplication(user))
  if (server.maxSenders === 0) add("max_wal_senders is 0", provider.setParameter("max_wal_senders", 10))
  if (slot === undefined && server.slots >= maxSlots) {
    const raise = provider.setParameter("max_replication_slots", maxSlots + 10)
    const drop = "Or drop a slot that pg_replication_slots shows to be unused, with pg_drop_replication_slot."
    add(`all of its ${maxSlots} replication slots are taken`, `${raise}\n${drop}`)
  }
  if (slot?.isOurKind === false) add(`the slot ${slotName} belongs to another database or plugin`, "Name another slot.")
  if (wantsFailover && (version < 170_000 || server.isStandby))
    add("a failover slot needs a primary of Postgres 17 or later", "Leave out the option failover.")
  return faults
}
