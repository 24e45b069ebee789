import { type Json, parseJson, STAMPS_PER_MICROSECOND, stringifyJson } from "@tailrace/documents"
import { type Failure, Fenced, type SqlDatabase, sqlOver } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { encodeChanges } from "../batch-codec.js"
import type { Batch, NewBatch, ShardStore, ShardView, StoredState } from "../store.js"
import type { LiveJournal } from "./journal.js"
import type { ShardRow } from "./shard-file.js"
import { stateReader } from "./shard-view.js"
import { attempt, type Connection, errorCode, storeFailure } from "./sqlite.js"

/** A transaction larger than this is left to be read from disk. */
const MAX_HELD_BYTES = 8 * 1024 * 1024

const STATEMENTS = {
  begin: "BEGIN IMMEDIATE",
  commit: "COMMIT",
  epoch: "SELECT epoch FROM tailrace_shard",
  checkpoint: "UPDATE tailrace_shard SET head = ?, next_time = ?, bytes = ?, checkpoint = ?",
  append: "INSERT INTO tailrace_journal VALUES (?, ?, ?, ?, ?, ?)",
  put: "INSERT OR REPLACE INTO tailrace_state VALUES (?, ?, ?)",
  delete: "DELETE FROM tailrace_state WHERE space = ? AND key = ?",
}

type Statements = Record<keyof typeof STATEMENTS, ReturnType<Connection["prepare"]>>

/** Owns a shard's file. A runtime transaction is one SQLite transaction, which goes to disk as it grows. */
export class ShardWriter implements ShardStore {
  readonly checkpoint: Json | undefined
  private readonly statements: Statements
  private readonly reader: ShardView["state"]
  private readonly epoch: number
  private head: number
  private nextTime: number
  private bytes: number
  private held: Array<Batch> = []
  private heldBytes = 0
  private isWriting = false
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
    this.head = row.head
    this.nextTime = row.next_time
    this.bytes = row.bytes
    this.checkpoint = row.checkpoint === null ? undefined : parseJson(row.checkpoint)
    const prepared = Object.entries(STATEMENTS).map(([name, sql]) => [name, connection.prepare(sql)])
    this.statements = Object.fromEntries(prepared) as Statements
    this.statements.epoch.pluck()
    this.reader = stateReader(connection)
    // The last owner's commit may have reached the disk though it reported a failure.
    journal.publish(row.head, [])
  }

  readonly state: StoredState = {
    get: (space, key) => this.guarded(() => this.reader.get(space, key)),
    put: (space, key, value) =>
      this.guarded(() => {
        this.begin()
        if (value === undefined) this.statements.delete.run([space, key])
        else this.statements.put.run([space, key, value])
      }),
    range: (space, span) => this.guarded(() => this.reader.range(space, span)),
  }

  readonly sql: SqlDatabase = {
    prepare: (text) => {
      const { columns, run } = this.usersSql(() => sqlOver(this.connection).prepare(text))
      return { columns, run: (parameters, onRow) => this.usersSql(() => run(parameters, onRow)) }
    },
  }

  append(batch: NewBatch): Effect.Effect<void, Failure> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) =>
      this.attempt(() => {
        this.begin()
        const offset = this.head
        const next = offset + Math.max(1, batch.changes.length)
        const time = Math.max(Math.floor(now * 1000), this.nextTime)
        const text = encodeChanges(batch.changes)
        this.statements.append.run([offset, next, time, +batch.endsTransaction, this.bytes, text])
        this.bytes += text.length
        this.head = next
        this.nextTime = time + Math.ceil((next - offset) / STAMPS_PER_MICROSECOND)
        this.heldBytes += batch.bytes
        if (this.heldBytes > MAX_HELD_BYTES) this.held = []
        else this.held.push({ ...batch, offset, next, mark: time, publication: { time, producer: this.journal.id } })
      }),
    )
  }

  commit(checkpoint: Json): Effect.Effect<Effect.Effect<void>, Failure> {
    return this.attempt(() => {
      this.begin()
      this.statements.checkpoint.run([this.head, this.nextTime, this.bytes, stringifyJson(checkpoint)])
      this.statements.commit.run([])
      const batches = this.held
      this.isWriting = false
      this.held = []
      this.heldBytes = 0
      this.journal.publish(this.head, batches)
      return this.afterCommit
    })
  }

  get inTransaction(): boolean {
    return this.connection.open && this.connection.inTransaction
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

  private begin(): void {
    if (this.isWriting) return
    this.statements.begin.run([])
    this.isWriting = true
    if (this.statements.epoch.get([]) !== this.epoch) throw this.fenced()
  }

  private guarded<A>(action: () => A): A {
    if (this.broken !== undefined) throw this.broken
    try {
      return action()
    } catch (error) {
      this.broken = storeFailure(this.connection.name, error)
      throw this.broken
    }
  }

  /** A fault in the statement itself is the user's, and says nothing about the file. */
  private usersSql<A>(action: () => A): A {
    this.guarded(() => this.begin())
    try {
      return action()
    } catch (error) {
      const isUsers = !/^SQLITE_(?!ERROR|CONSTRAINT|MISMATCH|TOOBIG|RANGE)/.test(errorCode(error))
      if (isUsers && this.connection.inTransaction) throw error
      this.broken = storeFailure(this.connection.name, error)
      throw this.broken
    }
  }

  private attempt<A>(action: () => A): Effect.Effect<A, Failure> {
    return attempt(this.connection.name, () => this.guarded(action))
  }

  private fenced(): Fenced {
    return new Fenced({ place: this.connection.name, message: "a newer owner has opened this shard" })
  }
}
