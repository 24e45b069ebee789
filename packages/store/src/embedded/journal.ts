import type { Failure } from "@tailrace/pipeline"
import type Database from "better-sqlite3"
import * as Effect from "effect/Effect"
import { decodeChanges } from "../batch-codec.js"
import type { Batch, Journal } from "../store.js"
import type { TailCache } from "../tail-cache.js"
import { attempt, type Connection } from "./sqlite.js"

interface BatchRow {
  readonly offset: number
  readonly next: number
  readonly time: number
  readonly ends_transaction: number
  readonly changes: string
}

/** Reads a shard's file through a connection of its own, which sees only what is committed. */
export class FileJournal implements Journal {
  readonly id: string
  readonly head: Effect.Effect<number, Failure>
  private readonly selectBatch: Database.Statement<[number], BatchRow>

  constructor(private readonly connection: Connection) {
    this.id = connection.prepare("SELECT journal_id FROM tailrace_shard").pluck().get() as string
    this.selectBatch = connection.prepare("SELECT * FROM tailrace_journal WHERE offset >= ? ORDER BY offset LIMIT 1")
    const selectHead = connection.prepare("SELECT head FROM tailrace_shard").pluck()
    this.head = attempt(connection.name, () => selectHead.get() as number)
  }

  read(offset: number): Effect.Effect<Batch | undefined, Failure> {
    return attempt(this.connection.name, () => {
      const row = this.selectBatch.get(offset)
      return (
        row && {
          offset: row.offset,
          next: row.next,
          publication: { time: row.time, producer: this.id },
          endsTransaction: row.ends_transaction === 1,
          changes: decodeChanges(row.changes),
          bytes: row.changes.length,
        }
      )
    })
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
  private committedHead = 0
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
      const cached = this.tail.get(this.id, offset)
      return cached === undefined ? this.file.read(offset) : Effect.succeed(cached)
    })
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
