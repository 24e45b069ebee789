import type { Batch } from "./store.js"

const MAX_BYTES = 12 * 1024 * 1024

/** The latest batches of all of a store's journals, so that a caught-up reader parses nothing. */
export class TailCache {
  private readonly batches = new Map<string, Batch>()
  private bytes = 0

  get(journal: string, offset: number): Batch | undefined {
    return this.batches.get(`${journal}:${offset}`)
  }

  add(journal: string, batch: Batch): void {
    this.batches.set(`${journal}:${batch.offset}`, batch)
    this.bytes += weightOf(batch)
    for (const [key, oldest] of this.batches) {
      if (this.bytes <= MAX_BYTES) break
      this.batches.delete(key)
      this.bytes -= weightOf(oldest)
    }
  }
}

/** Even a batch of one small document costs a few objects. */
const weightOf = (batch: Batch): number => batch.bytes + 512
