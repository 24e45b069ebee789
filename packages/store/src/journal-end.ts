import { STAMPS_PER_MICROSECOND } from "@tailrace/documents"
import type { Batch, NewBatch } from "./store.js"

/** A transaction larger than this is left to be read back from the store. */
const MAX_HELD_BYTES = 8 * 1024 * 1024

/** Where a journal ends. */
export interface End {
  readonly head: number
  /** The earliest publication time that the next batch may have. */
  readonly nextTime: number
  /** The size of all batches ever appended. */
  readonly bytes: number
}

/** The end that a shard's owner appends to. It gives batches their offsets and times, and keeps them for the readers. */
export class JournalEnd {
  private held: Array<Batch> = []
  private heldBytes = 0

  constructor(
    private readonly producer: string,
    public end: End,
  ) {}

  place(batch: NewBatch, storedBytes: number, nowMillis: number): Batch {
    const { head: offset, nextTime, bytes } = this.end
    const next = offset + Math.max(1, batch.changes.length)
    const time = Math.max(Math.floor(nowMillis * 1000), nextTime)
    this.end = {
      head: next,
      nextTime: time + Math.ceil((next - offset) / STAMPS_PER_MICROSECOND),
      bytes: bytes + storedBytes,
    }
    const placed = { ...batch, offset, next, mark: time, publication: { time, producer: this.producer } }
    this.heldBytes += batch.bytes
    if (this.heldBytes > MAX_HELD_BYTES) this.held = []
    else this.held.push(placed)
    return placed
  }

  /** The transaction's batches, if they are worth keeping in memory. */
  takeHeld(): Array<Batch> {
    const { held } = this
    this.held = []
    this.heldBytes = 0
    return held
  }
}
