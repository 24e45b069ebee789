import type { Change } from "@tailrace/documents"
import { Blocked, type Failure, type ReadCheckpoint, type ReadPosition, type Source } from "@tailrace/pipeline"
import { type Journal, type StoreReader, shardName } from "@tailrace/store"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Writers } from "../topology.js"

/** A transform or a binding: one reading of one collection. */
export interface Read {
  readonly id: string
  readonly source: Source
  /** Whether a put or a delete is this shard's. Without it, all are. */
  readonly isOurs?: ((change: Change) => boolean) | undefined
}

/** The reads that go through one journal together, which is what keeps its transactions whole for them. */
export interface Lane {
  readonly shard: string
  readonly journal: Journal
  readonly priority: number
  readonly delayMillis: number
  /** By collection: each read's index, and the offset where it began. A new read begins behind the others. */
  readonly members: Map<string, Array<{ readonly read: number; readonly start: number }>>
}

/** Where a shard reads, and how to turn its progress into a checkpoint. Progress is one offset a lane. */
export interface ReadPlan {
  readonly reads: ReadonlyArray<Read>
  readonly lanes: ReadonlyArray<Lane>
  readonly start: ReadonlyArray<number>
  /** The reads that start over, having a raised backfill counter or another collection than last time. */
  readonly restarted: ReadonlyArray<number>
  checkpoint(offsets: ReadonlyArray<number>): ReadCheckpoint
}

export const planReads = (
  store: StoreReader,
  writers: Writers,
  reads: ReadonlyArray<Read>,
  restored: ReadCheckpoint | undefined,
): Effect.Effect<ReadPlan, Failure> =>
  Effect.gen(function* () {
    const lanes: Array<Lane> = []
    const start: Array<number> = []
    const restarted: Array<number> = []
    const known = new Map(Object.entries(restored?.reads ?? {}))
    const places: Array<{ id: string; base: ReadPosition; seats: Array<{ lane: number; start: number }> }> = []

    for (const [read, { id, source }] of reads.entries()) {
      const { backfill = 0, priority = 0 } = source
      const delayMillis = Duration.toMillis(source.readDelay ?? 0)
      const collection = source.collection.name
      const last = known.get(id)
      const resumes = last?.collection === collection && last.backfill === backfill
      if (last !== undefined && !resumes) restarted.push(read)
      const base = resumes ? last : { collection, backfill, journals: {} }
      const seats = []
      for (const writer of writers.get(collection) ?? []) {
        const shard = shardName(writer)
        let lane = lanes.findIndex(
          (other) => other.shard === shard && other.priority === priority && other.delayMillis === delayMillis,
        )
        if (lane < 0)
          lane =
            lanes.push({ shard, journal: yield* store.journal(writer), priority, delayMillis, members: new Map() }) - 1
        const { journal, members } = lanes[lane] as Lane
        const [journalId, offset] = base.journals[shard] ?? [journal.id, 0]
        if (journalId !== journal.id || offset > (yield* journal.head)) return yield* lostJournal(id, writer.task)
        members.set(collection, [...(members.get(collection) ?? []), { read, start: offset }])
        start[lane] = Math.min(start[lane] ?? offset, offset)
        seats.push({ lane, start: offset })
      }
      places.push({ id, base, seats })
    }

    const checkpoint = (offsets: ReadonlyArray<number>): ReadCheckpoint => {
      const current = places.map(({ id, base, seats }): [string, ReadPosition] => {
        const journals = { ...base.journals }
        for (const seat of seats) {
          const { shard, journal } = lanes[seat.lane] as Lane
          journals[shard] = [journal.id, Math.max(seat.start, offsets[seat.lane] ?? 0)]
        }
        return [id, { ...base, journals }]
      })
      // A read that was removed keeps its position, so that bringing it back counts nothing twice.
      return { reads: { ...restored?.reads, ...Object.fromEntries(current) } }
    }
    return { reads, lanes, start, restarted, checkpoint }
  })

const lostJournal = (read: string, writer: string): Blocked =>
  new Blocked({
    place: read,
    message: `its checkpoint counts output of ${writer} that this data directory does not hold`,
    remedy:
      "The data directory was lost, replaced or restored from an older backup, or another pipeline uses this task's name.\n" +
      "Run with the right --data-dir, or raise the backfill counter to build it again from what this one holds.",
  })
