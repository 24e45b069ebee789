import { rmSync } from "node:fs"
import { errorCode } from "@tailrace/pipeline"
import { type Connection, openForWriting } from "@tailrace/store"
import { isOutOfRange, type Partition } from "./client/partition.js"
import type { Outgoing } from "./client/producer.js"
import { partKey, split } from "./client/records.js"
import { TOMBSTONE_MILLIS } from "./client/topic-settings.js"

const TABLES = `
  CREATE TABLE replica (position INTEGER NOT NULL, time INTEGER NOT NULL, unconfirmed TEXT);
  INSERT INTO replica VALUES (0, 0, NULL);
  CREATE TABLE large_values (key TEXT PRIMARY KEY, parts INTEGER NOT NULL)`

export interface Contents {
  readonly create: string
  readonly clear: string
  applier(connection: Connection): (key: string, value: string | undefined) => void
}

interface Progress {
  readonly position: number
  readonly time: number
  /** A value that was stored here before Kafka had it. Unless the topic has it after `position`, the copy is wrong. */
  readonly unconfirmed: string | null
}

/** A SQLite copy of a compacted topic. It is only a cache: whenever it is in doubt, it is made again. */
export class Replica {
  readonly connection: Connection
  readonly apply: (key: string, value: string | undefined) => void
  /** By key: how many records a value takes, if more than one. */
  private large = new Map<string, number>()

  constructor(
    path: string,
    readonly partition: Partition,
    private readonly contents: Contents,
  ) {
    this.connection = openOrReplace(path, `${TABLES}; ${contents.create}`)
    this.apply = contents.applier(this.connection)
  }

  /** Brings it up to date in one transaction, and gives the position that it has reached. */
  async catchUp(): Promise<number> {
    const { connection } = this
    const end = await this.partition.end()
    const progress = connection.prepare("SELECT * FROM replica").get() as Progress
    this.large = new Map(connection.prepare("SELECT * FROM large_values").raw().all() as Array<[string, number]>)
    const isRecent = Math.abs(Date.now() - progress.time) < TOMBSTONE_MILLIS / 2
    if (progress.position === end && progress.unconfirmed === null) return end
    connection.exec("BEGIN")
    try {
      let position =
        isRecent && progress.position < end ? await this.follow(progress, end).catch(unlessOutOfRange) : undefined
      if (position === undefined) {
        connection.exec(`${this.contents.clear}; DELETE FROM large_values`)
        this.large.clear()
        position = (await this.follow({ position: 0, time: 0, unconfirmed: null }, end)) as number
      }
      this.commit(position)
      return position
    } finally {
      this.rollBack()
    }
  }

  /** Ends the open transaction, which has brought the copy to `position`, or beyond it if a value is `unconfirmed`. */
  commit(position: number, unconfirmed: string | null = null): void {
    this.connection
      .prepare("UPDATE replica SET position = ?, time = ?, unconfirmed = ?")
      .run(position, Date.now(), unconfirmed)
    this.connection.exec("COMMIT")
  }

  rollBack(): void {
    if (this.connection.open && this.connection.inTransaction) this.connection.exec("ROLLBACK")
  }

  /** The records that write a value, and that delete what a larger one leaves. Call it within a transaction. */
  recordsFor(key: string, value: string | undefined): Array<Outgoing> {
    const records = split(key, value === undefined ? null : Buffer.from(value))
    const before = this.large.get(key) ?? 1
    this.noteParts(key, records.length)
    for (let index = records.length - 1; index < before - 1; index++)
      records.unshift({ key: partKey(key, index), value: null, part: [index, before] })
    return records.map((record) => ({ ...record, to: this.partition }))
  }

  /** `undefined` if the unconfirmed value never came. It reads on while there is more, so compaction cannot hide a key. */
  private async follow({ position, unconfirmed }: Progress, end: number): Promise<number | undefined> {
    for (let [from, awaited] = [position, unconfirmed]; ; ) {
      const { items, next, isLast } = await this.partition.read(from)
      for (const entry of items) {
        const [key, value] = [entry.key ?? "", entry.value?.toString()]
        if (value === awaited) awaited = null
        this.apply(key, value)
        this.noteParts(key, entry.after - entry.position)
      }
      if (isLast && next >= end) return awaited === null ? next : undefined
      from = next
    }
  }

  private noteParts(key: string, parts: number): void {
    if (parts === (this.large.get(key) ?? 1)) return
    this.connection.prepare("DELETE FROM large_values WHERE key = ?").run(key)
    this.large.delete(key)
    if (parts === 1) return
    this.connection.prepare("INSERT INTO large_values VALUES (?, ?)").run(key, parts)
    this.large.set(key, parts)
  }
}

function unlessOutOfRange(error: unknown): undefined {
  if (!isOutOfRange(error)) throw error
}

function openOrReplace(path: string, tables: string): Connection {
  const open = (): Connection => {
    const connection = openForWriting(path, false, (made) => made.exec(tables))
    // A loss of power may then take the last commits, but leaves the rest whole.
    connection.pragma("synchronous = NORMAL")
    return connection
  }
  try {
    return open()
  } catch (error) {
    if (!/^SQLITE_(CORRUPT|NOTADB)/.test(errorCode(error))) throw error
    removeFile(path)
    return open()
  }
}

export function removeFile(path: string): void {
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true })
}
