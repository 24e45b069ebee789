import type { Batch } from "./store.js"

const MAX_BYTES = 4 * 1024 * 1024
const NEAR_CHANGES = 10_000

/** The latest batches of all of a store's journals, so that a caught-up reader parses nothing. */
export class TailCache {
  private readonly batches = new Map<string, Batch>()
  /** By journal: the furthest offset that a reader has asked for. */
  private readonly wanted = new Map<string, number>()
  private bytes = 0

  get(journal: string, offset: number): Batch | undefined {
    if (offset > (this.wanted.get(journal) ?? -1)) this.wanted.set(journal, offset)
    return this.batches.get(`${journal}:${offset}`)
  }

  /** Batches that no reader is near would only burden the garbage collector, and are not kept. */
  add(journal: string, batches: ReadonlyArray<Batch>): void {
    const wanted = this.wanted.get(journal) ?? Number.NEGATIVE_INFINITY
    if ((batches[0]?.offset ?? 0) - wanted > NEAR_CHANGES) return
    for (const batch of batches) {
      this.batches.set(`${journal}:${batch.offset}`, batch)
      this.bytes += weightOf(batch)
    }
    for (const [key, oldest] of this.batches) {
      if (this.bytes <= MAX_BYTES) break
      this.batches.delete(key)
      this.bytes -= weightOf(oldest)
    }
  }
}

/** Even a batch of one small document costs a few objects. */
const weightOf = (batch: Batch): number => batch.bytes + 512
