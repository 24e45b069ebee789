import { type Change, type Document, decodeStored, type Operation } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import type Database from "better-sqlite3"
import * as Effect from "effect/Effect"
import { decodeChanges } from "../batch-codec.js"
import type { Backlog, Batch, Journal, Origin } from "../store.js"
import type { TailCache } from "../tail-cache.js"
import { type BatchRow, SHARED_SPACE, type ShardRow } from "./shard-file.js"
import { attempt, type Connection } from "./sqlite.js"

interface CompactedRow {
  readonly offset: number
  readonly time: number
  readonly place: number
  readonly collection: string
  readonly op: Operation
  readonly document: string
}

const COMPACTED_BATCH_BYTES = 256 * 1024

/** Reads a shard's file through a connection of its own, which sees only what is committed. */
export class FileJournal implements Journal {
  readonly id: string
  readonly head: Effect.Effect<number, Failure>
  private readonly selectShard: Database.Statement<[], Omit<ShardRow, "checkpoint">>
  private readonly selectBatch: Database.Statement<[number], BatchRow>
  private readonly selectBefore: Database.Statement<[number], Pick<BatchRow, "offset" | "next" | "time">>
  private readonly selectFirst: Database.Statement<[number], { time: number; bytes_before: number }>
  private readonly selectCompacted: Database.Statement<[number], CompactedRow>
  private readonly selectShared: Database.Statement<[string]>
  private readonly inTransaction: (read: () => unknown) => unknown

  constructor(private readonly connection: Connection) {
    this.inTransaction = connection.transaction((read: () => unknown) => read())
    this.selectBefore = connection.prepare(
      "SELECT offset, next, time FROM tailrace_journal WHERE offset < ? ORDER BY offset DESC LIMIT 1",
    )
    this.selectFirst = connection.prepare(
      "SELECT time, bytes_before FROM tailrace_journal WHERE offset >= ? ORDER BY offset LIMIT 1",
    )
    this.selectShard = connection.prepare("SELECT journal_id, head, bytes, floor, floor_mark FROM tailrace_shard")
    this.selectBatch = connection.prepare("SELECT * FROM tailrace_journal WHERE offset >= ? ORDER BY offset LIMIT 1")
    this.selectCompacted = connection.prepare("SELECT * FROM tailrace_compacted WHERE offset >= ? ORDER BY offset")
    this.selectShared = connection.prepare("SELECT 1 FROM tailrace_state WHERE space = ?")
    this.id = this.shard().journal_id
    this.head = attempt(connection.name, () => this.shard().head)
  }

  read(offset: number): Effect.Effect<Batch | undefined, Failure> {
    return this.atOneMoment(({ floor, floor_mark }) => {
      if (offset < floor) return this.compacted(offset, floor, floor_mark)
      const row = this.selectBatch.get(offset)
      return (
        row && {
          offset: row.offset,
          next: row.next,
          mark: row.time,
          publication: { time: row.time, producer: this.id },
          endsTransaction: row.ends_transaction === 1,
          changes: decodeChanges(row.changes),
          bytes: row.changes.length,
        }
      )
    })
  }

  markAt(offset: number): Effect.Effect<number | undefined, Failure> {
    return this.atOneMoment(({ floor, floor_mark }) => {
      if (offset <= floor) return offset === 0 ? 0 : floor_mark
      const before = this.selectBefore.get(offset)
      return before?.next === offset ? before.time : undefined
    })
  }

  seek(offset: number): Effect.Effect<number, Failure> {
    return this.atOneMoment(() => this.selectBefore.get(offset + 1)?.offset ?? offset)
  }

  backlog(offset: number): Effect.Effect<Backlog, Failure> {
    return this.atOneMoment(({ bytes, floor, floor_mark }) => {
      const first = this.selectFirst.get(offset)
      return { bytes: bytes - (first?.bytes_before ?? bytes), oldest: offset < floor ? floor_mark : first?.time }
    })
  }

  private shard(): Omit<ShardRow, "checkpoint"> {
    return this.selectShard.get() as ShardRow
  }

  /** Another process may compact between two statements, so they share a transaction. */
  private atOneMoment<A>(read: (shard: Omit<ShardRow, "checkpoint">) => A): Effect.Effect<A, Failure> {
    return attempt(this.connection.name, () => this.inTransaction(() => read(this.shard())) as A)
  }

  private compacted(offset: number, floor: number, mark: number): Batch {
    const isShared = this.selectShared.get(SHARED_SPACE) !== undefined
    const changes: Array<Change> = []
    const origins: Array<Origin> = []
    let [bytes, next] = [0, floor]
    for (const row of this.selectCompacted.iterate(offset)) {
      // Readers order journals by their batches' times, and another journal may have a change that falls between.
      if (isShared && row.time !== (origins[0]?.publication.time ?? row.time)) {
        next = row.offset
        break
      }
      changes.push({ collection: row.collection, op: row.op, document: decodeStored(row.document) as Document })
      origins.push({ offset: row.offset, publication: { time: row.time, producer: this.id }, index: row.place })
      bytes += row.document.length
      if (bytes < COMPACTED_BATCH_BYTES) continue
      next = row.offset + 1
      break
    }
    const publication = origins.at(-1)?.publication ?? { time: mark, producer: this.id }
    return { offset, next, mark, publication, origins, changes, bytes, endsTransaction: true }
  }

  /** Polls, since the writer is another process. */
  awaitBeyond(offset: number): Effect.Effect<void, Failure> {
    return Effect.flatMap(this.head, (head) =>
      head > offset ? Effect.void : Effect.delay(this.awaitBeyond(offset), "50 millis"),
    )
  }
}

/** The journal of a shard that this process writes: readers are woken at once, and get the writer's own batches. */
export class LiveJournal implements Journal {
  readonly id: string
  readonly head: Effect.Effect<number> = Effect.sync(() => this.committedHead)
  committedHead = 0
  /** Below it, the batches in memory are no longer what the file holds. */
  floor = 0
  private readonly waiting = new Set<() => void>()

  constructor(
    private readonly file: FileJournal,
    private readonly tail: TailCache,
  ) {
    this.id = file.id
  }

  read(offset: number): Effect.Effect<Batch | undefined, Failure> {
    return Effect.suspend(() => {
      if (offset >= this.committedHead) return Effect.succeed(undefined)
      const cached = offset < this.floor ? undefined : this.tail.get(this.id, offset)
      return cached === undefined ? this.file.read(offset) : Effect.succeed(cached)
    })
  }

  markAt(offset: number): Effect.Effect<number | undefined, Failure> {
    return this.file.markAt(offset)
  }

  seek(offset: number): Effect.Effect<number, Failure> {
    return this.file.seek(offset)
  }

  backlog(offset: number): Effect.Effect<Backlog, Failure> {
    return this.file.backlog(offset)
  }

  awaitBeyond(offset: number): Effect.Effect<void> {
    return Effect.async((resume) => {
      const wake = (): void => {
        if (this.committedHead <= offset) return
        this.waiting.delete(wake)
        resume(Effect.void)
      }
      this.waiting.add(wake)
      wake()
      return Effect.sync(() => this.waiting.delete(wake))
    })
  }

  /** Shows a commit to readers. `batches` are those of its batches that are worth keeping in memory. */
  publish(head: number, batches: ReadonlyArray<Batch>): void {
    for (const batch of batches) this.tail.add(this.id, batch)
    this.committedHead = head
    for (const wake of [...this.waiting]) wake()
  }
}
