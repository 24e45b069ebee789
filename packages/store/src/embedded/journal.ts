import type { Failure } from "@tailrace/pipeline"
import type Database from "better-sqlite3"
import * as Effect from "effect/Effect"
import { decodeChanges, decodeShare, shareOf } from "../batch-codec.js"
import { readCompacted } from "../sqlite/compacted-table.js"
import { attempt, type Connection } from "../sqlite/connection.js"
import { type Backlog, type Batch, type Journal, type Shard, shardName } from "../store.js"
import type { TailCache } from "../tail-cache.js"
import { Waiters } from "../waiters.js"
import type { BatchRow, ShardRow } from "./shard-file.js"

/** Reads a shard's file through a connection of its own, which sees only what is committed. */
export class FileJournal implements Journal {
  readonly id: string
  readonly head: Effect.Effect<number, Failure>
  private readonly selectShard: Database.Statement<[], Omit<ShardRow, "checkpoint">>
  private readonly selectBatch: Database.Statement<[number], BatchRow>
  private readonly selectBefore: Database.Statement<[number], Pick<BatchRow, "offset" | "next" | "time">>
  private readonly selectFirst: Database.Statement<[number], { time: number; bytes_before: number }>
  private readonly selectShare: Database.Statement<[number, string], BatchRow>
  private readonly inTransaction: (read: () => unknown) => unknown

  constructor(private readonly connection: Connection) {
    this.inTransaction = connection.transaction((read: () => unknown) => read())
    this.selectBefore = connection.prepare(
      "SELECT offset, next, time FROM tailrace_journal WHERE offset < ? ORDER BY offset DESC LIMIT 1",
    )
    this.selectFirst = connection.prepare(
      "SELECT time, bytes_before FROM tailrace_journal WHERE offset >= ? ORDER BY offset LIMIT 1",
    )
    this.selectShard = connection.prepare(
      "SELECT journal_id, head, bytes, floor, floor_mark, is_shared FROM tailrace_shard",
    )
    this.selectBatch = connection.prepare("SELECT * FROM tailrace_journal WHERE offset >= ? ORDER BY offset LIMIT 1")
    this.selectShare = connection.prepare(
      `SELECT offset, next, time, ends_transaction, share AS changes
      FROM tailrace_shares JOIN tailrace_journal USING (offset) WHERE offset = ? AND reader = ?`,
    )
    this.id = this.shard().journal_id
    this.head = attempt(connection.name, () => this.shard().head)
  }

  read(offset: number, reader?: Shard): Effect.Effect<Batch | undefined, Failure> {
    return this.atOneMoment(({ floor, floor_mark: mark, is_shared }) => {
      if (offset < floor)
        return readCompacted(this.connection, this.id, { offset: floor, mark, isShared: is_shared === 1 }, offset)
      const share = reader && this.selectShare.get(offset, shardName(reader))
      const row = share ?? this.selectBatch.get(offset)
      return (
        row && {
          offset: row.offset,
          next: row.next,
          mark: row.time,
          publication: { time: row.time, producer: this.id },
          endsTransaction: row.ends_transaction === 1,
          ...(share ? decodeShare(row.changes) : { changes: decodeChanges(row.changes), bytes: row.changes.length }),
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

  /** Polls, since the writer is another process. */
  awaitBeyond(offset: number): Effect.Effect<void, Failure> {
    return Effect.flatMap(this.head, (head) =>
      head > offset ? Effect.void : Effect.delay(this.awaitBeyond(offset), "50 millis"),
    )
  }
}

/** A journal of a running pipeline: readers are woken at once, and get the writer's own batches if it is this process. */
export class LiveJournal implements Journal {
  readonly id: string
  readonly head: Effect.Effect<number> = Effect.sync(() => this.committedHead)
  committedHead = 0
  /** Below it, the batches in memory are no longer what the file holds. */
  floor = 0
  private readonly waiters = new Waiters()

  constructor(
    private readonly file: FileJournal,
    private readonly tail: TailCache,
  ) {
    this.id = file.id
  }

  read(offset: number, reader?: Shard): Effect.Effect<Batch | undefined, Failure> {
    return Effect.suspend(() => {
      const cached = offset < this.floor ? undefined : this.tail.get(this.id, offset)
      if (offset >= this.committedHead) return Effect.succeed(undefined)
      return cached === undefined ? this.file.read(offset, reader) : Effect.succeed(shareOf(cached, reader))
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
    return this.waiters.until(() => this.committedHead > offset)
  }

  /** Shows a commit to readers. `batches` are those of its batches that are worth keeping in memory. */
  publish(head: number, batches: ReadonlyArray<Batch>): void {
    this.tail.add(this.id, batches)
    this.committedHead = head
    this.waiters.wake()
  }

  /** Shows readers what another process has committed. */
  readonly refresh: Effect.Effect<void, Failure> = Effect.suspend(() =>
    Effect.map(this.file.head, (head) => this.publish(head, [])),
  )
}
