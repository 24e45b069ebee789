import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type Database, forReplication, logIn } from "../connection.js"
import type { History, Witness } from "./config.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import type { Transaction } from "./metadata.js"

// A position means something only within one history of a server. After a failover or a restore, the same slot can be at
// the same position in a log that lacks transactions which were captured, and has others in their place.
//
// A promotion starts a new timeline, whose history says where it left the old one. A restored snapshot of the files keeps
// its timeline, but its slot is as old as the snapshot. The log between the slot and the checkpoint is then read once
// more: it must end with the very transaction that was captured last.

export interface Timelines extends Omit<History, "witness" | "isStandby"> {
  /** Where each earlier timeline ended, oldest first. `undefined` if the server does not say. */
  readonly ancestors: ReadonlyArray<readonly [timeline: number, end: string]> | undefined
}

/** See https://www.postgresql.org/docs/current/protocol-replication.html. */
export const readTimelines = (database: Database): Effect.Effect<Timelines, Failure> =>
  Effect.gen(function* () {
    const replication = yield* logIn(forReplication(database.endpoint))
    const [[system, number] = []] = yield* replication.texts("IDENTIFY_SYSTEM")
    const timeline = Number(number)
    const file = Effect.map(replication.texts(`TIMELINE_HISTORY ${timeline}`), ([row]) =>
      [...String(row?.[1]).matchAll(/^(\d+)\t(\S+)/gm)].map(([, id, end = ""]) => [Number(id), end] as const),
    )
    const ancestors = timeline === 1 ? [] : yield* Effect.orElseSucceed(file, () => undefined)
    return { system: String(system), timeline, forkedAt: ancestors?.at(-1)?.[1] ?? null, ancestors }
  }).pipe(Effect.scoped)

/** Why this server's log is not the one that was read up to `position`, if its timelines show that. */
export function divergence(last: History | undefined, position: Lsn, server: Timelines): string | undefined {
  if (last === undefined) return undefined
  if (last.system !== server.system) return "the server is another cluster than the one that was captured"
  const { ancestors } = server
  if (ancestors === undefined) return undefined
  const lineage = [...ancestors, [server.timeline, undefined] as const]
  const place = lineage.findIndex(([timeline]) => timeline === last.timeline)
  const [[, end] = [], [, start = null] = []] = [lineage[place], lineage[place - 1]]
  if (place < 0 || (last.forkedAt !== null && last.forkedAt !== start))
    return `the server's timeline ${server.timeline} does not descend from the one that was captured`
  return end !== undefined && parseLsn(end) < position && !last.isStandby
    ? `the server was promoted or restored at ${end}, before this capture's checkpoint at ${formatLsn(position)}`
    : undefined
}

export const witnessOf = ({ lsn, xid, time }: Transaction): Witness => ({ lsn: formatLsn(lsn), id: `${xid} ${time}` })

export const OTHER_LOG = "the server's log is not the one that was captured: it was restored from a backup"

/** Holds the log before the checkpoint to what was captured. Until `isProven`, nothing may be confirmed to the server. */
export class Proof {
  isProven: boolean
  private expected: string | null

  /** The server sends the transactions that committed from `confirmed` on. */
  constructor(
    witness: Witness,
    confirmed: Lsn,
    private readonly checkpoint: Lsn,
  ) {
    this.expected = confirmed <= parseLsn(witness.lsn) ? witness.id : null
    this.isProven = confirmed >= checkpoint || parseLsn(witness.lsn) >= checkpoint
  }

  /** Takes a transaction with changes that committed before the checkpoint. False if it is a stranger. */
  admits(transaction: Transaction): boolean {
    const isExpected = witnessOf(transaction).id === this.expected
    this.expected = null
    return isExpected
  }

  /** Takes a position that the log has reached. False if that is past the checkpoint, and the witness has not come. */
  reach(lsn: Lsn): boolean {
    if (lsn >= this.checkpoint && this.expected === null) this.isProven = true
    return this.isProven || lsn < this.checkpoint
  }
}
