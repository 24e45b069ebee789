import { type Json, stringifyJson } from "@tailrace/documents"
import { type Failure, Fenced, type SqlDatabase } from "@tailrace/pipeline"
import {
  attempt,
  encodeChanges,
  encodeShare,
  JournalEnd,
  type NewBatch,
  randomId,
  type ShardStore,
  type StoredState,
  stateReader,
  stateWriter,
  storeFailure,
  usersSql,
} from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { promised } from "../client/errors.js"
import type { Outgoing, Producer } from "../client/producer.js"
import type { Appended } from "../journal/batch-log.js"
import type { TopicJournal } from "../journal/journal.js"
import type { Replica } from "../replica.js"
import { Turns } from "../turns.js"
import { COMMIT_KEY, type Commit, checkpointOf, entryKey } from "./changelog.js"
import { Outbox, type Write } from "./outbox.js"
import { PagedSql } from "./paged-sql.js"

/** Appends wait for their commit, which then takes one request, unless they come to more than this. */
const MAX_UNSENT_BYTES = 2 * 2 ** 20

export interface Takeover {
  readonly producer: Producer
  /** Brought up to date after the producer had fenced the last owner. */
  readonly replica: Replica
  readonly position: number
  readonly last: Commit
  readonly journal: TopicJournal
}

/** Owns a shard. A runtime transaction is one Kafka transaction, and is applied to the local copy as it grows. */
export class ShardOwner implements ShardStore {
  readonly checkpoint: Json | undefined
  readonly state: StoredState
  readonly sql: SqlDatabase
  private readonly tail: JournalEnd
  private readonly outbox: Outbox
  private readonly sending = new Turns()
  private tables: PagedSql | undefined
  private unsent: Array<Outgoing> = []
  private unsentBytes = 0
  private appended: Array<Appended> = []
  /** In the state topic, after the last commit that Kafka has confirmed. */
  private position: number
  private broken: Failure | undefined

  constructor(private readonly takeover: Takeover) {
    const { replica, last, journal } = takeover
    const { connection } = replica
    const [reader, write] = [stateReader(connection), stateWriter(connection)]
    this.position = takeover.position
    this.checkpoint = checkpointOf(last)
    this.tail = new JournalEnd(journal.id, { head: last.head, nextTime: last.nextTime, bytes: last.bytes })
    this.outbox = new Outbox(connection)
    this.state = {
      get: (space, key) => this.guarded(() => reader.get(space, key)),
      range: (space, span) => this.guarded(() => reader.range(space, span)),
      put: (space, key, value) =>
        this.guarded(() => {
          write(space, key, value)
          this.outbox.add(entryKey(space, key), value)
        }),
    }
    this.sql = {
      prepare: (text) => {
        const tables = this.guarded(() => this.tables ?? new PagedSql(`${connection.name}.sql`, this.state))
        this.tables = tables
        const begin = (): void => this.guarded(() => tables.begin())
        return usersSql(tables.connection, begin, (failure) => this.breakWith(failure)).prepare(text)
      },
    }
    connection.exec("BEGIN")
    journal.publish(this.tail.end, [], [])
  }

  append(batch: NewBatch): Effect.Effect<void, Failure> {
    const { journal } = this.takeover
    const add = async (now: number): Promise<void> => {
      const shareLogs = await Promise.all((batch.shares ?? []).map(({ reader }) => journal.shareLog(reader)))
      this.guarded(() => {
        const text = encodeChanges(batch.changes)
        const bytesBefore = this.tail.end.bytes
        const placed = this.tail.place(batch, text.length, now)
        const bodies = [text, ...(batch.shares ?? []).map((share) => encodeShare(batch, share))]
        for (const [index, log] of [journal.log, ...shareLogs].entries()) {
          const body = bodies[index] as string
          const [appended, records] = log.prepare(placed, bytesBefore, text.length, body)
          this.appended.push(appended)
          this.unsent.push(...records)
          this.unsentBytes += body.length
        }
      })
      if (this.unsentBytes < MAX_UNSENT_BYTES) return
      const records = this.takeUnsent()
      await this.inTurn(() => this.takeover.producer.send(records))
    }
    return Effect.flatMap(Clock.currentTimeMillis, (now) => promised(() => add(now)))
  }

  commit(checkpoint: Json): Effect.Effect<Effect.Effect<void, Failure>, Failure> {
    return attempt(this.takeover.replica.connection.name, () => {
      const sent = this.guarded(() => this.seal(checkpoint))
      return promised(() => sent)
    })
  }

  /** Abandons what is uncommitted. Every later call fails with `Fenced`. */
  close(): void {
    const { replica, journal } = this.takeover
    this.broken = new Fenced({ place: replica.partition.topic, message: "a newer owner has opened this shard" })
    this.tables?.close()
    replica.rollBack()
    journal.disown()
  }

  /** Commits the local copy at once, so that the next transaction can go on in it, and then sends it all to Kafka. */
  private seal(checkpoint: Json): Promise<void> {
    const { replica, producer, journal } = this.takeover
    this.tables?.commit()
    const { end } = this.tail
    const commit: Commit = { ...end, journalId: journal.id, nonce: randomId(), checkpoint: stringifyJson(checkpoint) }
    const text = JSON.stringify(commit)
    replica.apply(COMMIT_KEY, text)
    replica.commit(this.position, text)
    replica.connection.exec("BEGIN")
    const { nextSpilled, held } = this.outbox.seal()
    const [batches, appended, unsent] = [this.tail.takeHeld(), this.appended.splice(0), this.takeUnsent()]

    return this.inTurn(async () => {
      const recordsOf = (writes: ReadonlyArray<Write>): Array<Outgoing> =>
        writes.flatMap(([key, value]) => replica.recordsFor(key, value))
      for (;;) {
        const page = this.guarded(() => recordsOf(nextSpilled()))
        if (page.length === 0) break
        await producer.send(page)
      }
      const records = [...unsent, ...this.guarded(() => recordsOf([...held, [COMMIT_KEY, text]]))]
      await producer.send(records)
      await producer.commit([replica.partition, journal.log.partition])
      this.position = producer.endOf(replica.partition)
      this.guarded(() => journal.publish(end, batches, appended))
    })
  }

  private takeUnsent(): Array<Outgoing> {
    this.unsentBytes = 0
    return this.unsent.splice(0)
  }

  private inTurn(action: () => Promise<void>): Promise<void> {
    return this.sending.take(async () => {
      try {
        await this.guarded(action)
      } catch (error) {
        throw this.breakWith(storeFailure(this.takeover.replica.connection.name, error))
      }
    })
  }

  private guarded<A>(action: () => A): A {
    if (this.broken !== undefined) throw this.broken
    try {
      return action()
    } catch (error) {
      throw this.breakWith(storeFailure(this.takeover.replica.connection.name, error))
    }
  }

  private breakWith(failure: Failure): Failure {
    this.broken ??= failure
    return this.broken
  }
}
