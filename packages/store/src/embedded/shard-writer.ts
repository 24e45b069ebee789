import { type Json, parseJson, stringifyJson } from "@tailrace/documents"
import { type Failure, Fenced, type SqlDatabase } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { encodeChanges, encodeShare } from "../batch-codec.js"
import { JournalEnd } from "../journal-end.js"
import { attempt, type Connection, storeFailure, usersSql } from "../sqlite/connection.js"
import { stateReader, stateWriter } from "../sqlite/state-table.js"
import { type NewBatch, type ShardStore, type ShardView, type StoredState, shardName } from "../store.js"
import type { LiveJournal } from "./journal.js"
import type { ShardRow } from "./shard-file.js"

const STATEMENTS = {
  begin: "BEGIN IMMEDIATE",
  beginReading: "BEGIN",
  commit: "COMMIT",
  epoch: "SELECT epoch FROM tailrace_shard",
  checkpoint: "UPDATE tailrace_shard SET head = ?, next_time = ?, bytes = ?, checkpoint = ?",
  append: "INSERT INTO tailrace_journal VALUES (?, ?, ?, ?, ?, ?)",
  share: "INSERT INTO tailrace_shares VALUES (?, ?, ?)",
}

/**
 * SQLite reuses its write-ahead log only once that has a thousand pages. A shard that merely saves its position, a page
 * a second, would grow its log for 17 minutes, to 16 MB beside a file of a few pages.
 */
const LOG_REUSE_MILLIS = 5000

type Statements = Record<keyof typeof STATEMENTS, ReturnType<Connection["prepare"]>>

/** Owns a shard's file. A runtime transaction is one SQLite transaction, which goes to disk as it grows. */
export class ShardWriter implements ShardStore {
  readonly checkpoint: Json | undefined
  readonly sql: SqlDatabase
  private readonly statements: Statements
  private readonly reader: ShardView["state"]
  private readonly epoch: number
  private readonly write: StoredState["put"]
  private readonly tail: JournalEnd
  private isWriting = false
  private isReading = false
  private logReusedAt = 0
  /** Set by the first failure. SQLite may have rolled back, so nothing more may be written or committed. */
  private broken: Failure | undefined

  constructor(
    private readonly connection: Connection,
    private readonly journal: LiveJournal,
    /** What a commit, which is durable at once, waits for all the same. */
    private readonly afterCommit: Effect.Effect<void>,
  ) {
    const takeOver = connection.prepare("UPDATE tailrace_shard SET epoch = epoch + 1 RETURNING *")
    const row = connection.transaction(() => takeOver.get() as ShardRow).immediate()
    this.epoch = row.epoch
    this.tail = new JournalEnd(journal.id, { head: row.head, nextTime: row.next_time, bytes: row.bytes })
    this.checkpoint = row.checkpoint === null ? undefined : parseJson(row.checkpoint)
    const prepared = Object.entries(STATEMENTS).map(([name, sql]) => [name, connection.prepare(sql)])
    this.statements = Object.fromEntries(prepared) as Statements
    this.statements.epoch.pluck()
    this.reader = stateReader(connection)
    this.write = stateWriter(connection)
    this.sql = usersSql(
      connection,
      () => this.guarded(() => this.begin()),
      (failure) => this.breakWith(failure),
    )
    // The last owner's commit may have reached the disk though it reported a failure.
    journal.publish(row.head, [])
  }

  readonly state: StoredState = {
    get: (space, key) =>
      this.guarded(() => {
        this.beginReading()
        return this.reader.get(space, key)
      }),
    put: (space, key, value) =>
      this.guarded(() => {
        this.begin()
        this.write(space, key, value)
      }),
    range: (space, span) => this.guarded(() => this.reader.range(space, span)),
  }

  append(batch: NewBatch): Effect.Effect<void, Failure> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) =>
      this.attempt(() => {
        this.begin()
        const text = encodeChanges(batch.changes)
        const bytesBefore = this.tail.end.bytes
        const { offset, next, mark } = this.tail.place(batch, text.length, now)
        this.statements.append.run([offset, next, mark, +batch.endsTransaction, bytesBefore, text])
        for (const share of batch.shares ?? [])
          this.statements.share.run([offset, shardName(share.reader), encodeShare(batch, share)])
      }),
    )
  }

  commit(checkpoint: Json): Effect.Effect<Effect.Effect<void>, Failure> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) =>
      this.attempt(() => {
        this.begin()
        const { head, nextTime, bytes } = this.tail.end
        this.statements.checkpoint.run([head, nextTime, bytes, stringifyJson(checkpoint)])
        this.statements.commit.run([])
        this.isWriting = false
        this.journal.publish(head, this.tail.takeHeld())
        this.reuseLog(now)
        return this.afterCommit
      }),
    )
  }

  get inTransaction(): boolean {
    return this.isWriting && this.connection.open && this.connection.inTransaction
  }

  /** Does the file's housekeeping as a part of the open transaction, which holds the only right to write. */
  alongside<A>(work: (connection: Connection) => A): A {
    return this.guarded(() => work(this.connection))
  }

  /** Abandons what is uncommitted. Every later call fails with `Fenced`. */
  close(): void {
    this.broken = this.fenced()
    this.connection.close()
  }

  /** Copies the log into the file without waiting for readers, so that the next transaction writes it from its start. */
  private reuseLog(now: number): void {
    if (Math.abs(now - this.logReusedAt) < LOG_REUSE_MILLIS) return
    this.logReusedAt = now
    try {
      this.connection.pragma("wal_checkpoint(PASSIVE)")
    } catch {
      // The commit is durable in the log. A full disk fails the next one.
    }
  }

  /** A read outside a transaction takes the file's locks for itself, which costs four times as much as the read. */
  private beginReading(): void {
    if (this.isWriting || this.isReading) return
    this.statements.beginReading.run([])
    this.isReading = true
    queueMicrotask(() => this.broken ?? this.endReading())
  }

  private endReading(): void {
    if (this.isReading && this.connection.inTransaction) this.statements.commit.run([])
    this.isReading = false
  }

  private begin(): void {
    if (this.isWriting) return
    this.endReading()
    this.statements.begin.run([])
    this.isWriting = true
    if (this.statements.epoch.get([]) !== this.epoch) throw this.fenced()
  }

  private guarded<A>(action: () => A): A {
    if (this.broken !== undefined) throw this.broken
    try {
      return action()
    } catch (error) {
      throw this.breakWith(storeFailure(this.connection.name, error))
    }
  }

  private breakWith(failure: Failure): Failure {
    this.broken = failure
    return failure
  }

  private attempt<A>(action: () => A): Effect.Effect<A, Failure> {
    return attempt(this.connection.name, () => this.guarded(action))
  }

  private fenced(): Fenced {
    return new Fenced({ place: this.connection.name, message: "a newer owner has opened this shard" })
  }
}
