import type { Change, Key } from "@tailrace/documents"
import {
  Blocked,
  type Failure,
  millisOf,
  type ReadCheckpoint,
  type ReadPosition,
  type Source,
} from "@tailrace/pipeline"
import { type Journal, type Shard, type StoreReader, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { Writers } from "../topology.js"

/** A transform or a binding: one reading of one collection. */
export interface Read {
  readonly id: string
  readonly source: Source
  /** Gives the key whose shard gets a put or a delete. Without it, every shard does. */
  readonly shuffle?: ((change: Change) => Key) | undefined
  /** Given if the task has several shards. */
  readonly ownsKey?: ((key: Key) => boolean) | undefined
}

/** The reads that go through one journal together, which is what keeps its transactions whole for them. */
export interface Lane {
  readonly shard: string
  readonly journal: Journal
  /** The same, but giving the shard's share of each batch that has one. */
  readonly shared?: Journal | undefined
  readonly priority: number
  readonly delayMillis: number
  /** By collection: each read's index, and the offset where it began. A new read begins behind the others. */
  readonly members: Map<string, Array<{ readonly read: number; readonly start: number }>>
}

/** A place in a journal, with the mark that shows whether what lies before it is still what was read. */
export interface Cursor {
  readonly offset: number
  readonly mark: number
}

/** Where a shard reads, and how to turn its progress into a checkpoint. Progress is one cursor a lane. */
export interface ReadPlan {
  readonly reads: ReadonlyArray<Read>
  readonly lanes: ReadonlyArray<Lane>
  readonly start: ReadonlyArray<Cursor>
  /** The reads that begin at their collection's start. */
  readonly fresh: ReadonlyArray<number>
  /** Those of them that have read before, under another backfill counter or from another collection. */
  readonly restarted: ReadonlyArray<number>
  checkpoint(cursors: ReadonlyArray<Cursor>): ReadCheckpoint
}

/** A read's place in one lane. */
interface Seat extends Cursor {
  readonly lane: number
}

export const planReads = (
  store: StoreReader,
  writers: Writers,
  reads: ReadonlyArray<Read>,
  restored: ReadCheckpoint | undefined,
  /** Given if its task has several shards. */
  reader?: Shard,
): Effect.Effect<ReadPlan, Failure> =>
  Effect.gen(function* () {
    const lanes: Array<Lane> = []
    const start: Array<Cursor> = []
    const [fresh, restarted]: [Array<number>, Array<number>] = [[], []]
    const known = new Map(Object.entries(restored?.reads ?? {}))
    const places: Array<{ id: string; base: ReadPosition; seats: Array<Seat> }> = []

    for (const [read, { id, source }] of reads.entries()) {
      const { backfill = 0, priority = 0 } = source
      const delayMillis = millisOf(source.readDelay ?? 0)
      const collection = source.collection.name
      const last = known.get(id)
      const resumes = last?.collection === collection && last.backfill === backfill
      if (!resumes) fresh.push(read)
      if (!resumes && last !== undefined) restarted.push(read)
      const base = { collection, backfill, journals: resumes ? last.journals : {} }
      const seats: Array<Seat> = []
      for (const writer of writers.get(collection) ?? []) {
        const shard = shardName(writer)
        const isSame = (other: Lane): boolean =>
          other.shard === shard && other.priority === priority && other.delayMillis === delayMillis
        if (!lanes.some(isSame)) {
          const [journal, shared] = [yield* store.journal(writer), reader && (yield* store.journal(writer, reader))]
          lanes.push({ shard, journal, shared, priority, delayMillis, members: new Map() })
        }
        const lane = lanes.findIndex(isSame)
        const { journal, shared = journal, members } = lanes[lane] as Lane
        const [journalId, offset, mark] = base.journals[shard] ?? [journal.id, 0, 0]
        if (journalId !== journal.id || (yield* shared.markAt(offset)) !== mark)
          return yield* lostPlace(id, writer.task)
        members.set(collection, [...(members.get(collection) ?? []), { read, start: offset }])
        if (offset <= (start[lane]?.offset ?? offset)) start[lane] = { offset, mark }
        seats.push({ lane, offset, mark })
      }
      places.push({ id, base, seats })
    }

    // A read that was removed keeps its position, so that bringing it back counts nothing twice.
    const retired = [...known].filter(([id]) => !reads.some((read) => read.id === id))
    const checkpoint = (cursors: ReadonlyArray<Cursor>): ReadCheckpoint => {
      const current = places.map(({ id, base, seats }): [string, ReadPosition] => {
        const journals = { ...base.journals }
        for (const seat of seats) {
          const { shard, journal } = lanes[seat.lane] as Lane
          const cursor = cursors[seat.lane] as Cursor
          const { offset, mark } = cursor.offset > seat.offset ? cursor : seat
          journals[shard] = [journal.id, offset, mark]
        }
        return [id, { ...base, journals }]
      })
      return {
        reads: Object.fromEntries([
          ...retired.map(([id, position]) => [id, { ...position, retired: true }]),
          ...current,
        ]),
      }
    }
    return { reads, lanes, start, fresh, restarted, checkpoint }
  })

const lostPlace = (read: string, writer: string): Blocked =>
  new Blocked({
    place: read,
    message: `its checkpoint counts output of ${writer} that this store does not hold`,
    remedy:
      "The data directory or the destination was lost or restored from a backup, another pipeline uses this task's name, " +
      "or this read was left out of the pipeline for longer than the retention.\n" +
      "Run with the right --data-dir, or run tailrace backfill for this task to build it again from what this one holds.\n" +
      "If the rows are another pipeline's, a backfill would erase them: write to other tables, under another name (a mirror's --name).",
  })
