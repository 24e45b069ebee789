import type { RecordBatch } from "../protocol/record-batch.js"

/** A segment as it is sent. */
export interface Encoded {
  readonly batches: ReadonlyArray<RecordBatch>
  /** The records that could not be encoded. No batch reaches across one. */
  readonly faults: ReadonlyArray<number>
  readonly isReduced: boolean
}

/** What an entry costs beyond its bytes. */
const OVERHEAD = 512

const weightOf = ({ batches, faults }: Encoded): number =>
  batches.reduce((sum, { bytes }) => sum + bytes.length + OVERHEAD, OVERHEAD + 8 * faults.length)

/** The segments that were fetched most recently, so that consumers near each other share the work of encoding. */
export class SegmentCache {
  private readonly entries = new Map<string, Encoded>()
  private bytes = 0

  constructor(private readonly maxBytes: number) {}

  get(key: string): Encoded | undefined {
    const found = this.entries.get(key)
    if (found !== undefined && this.entries.delete(key)) this.entries.set(key, found)
    return found
  }

  add(key: string, encoded: Encoded): void {
    if (this.entries.has(key)) return
    this.entries.set(key, encoded)
    this.bytes += weightOf(encoded)
    if (this.bytes <= this.maxBytes) return
    // Finding a Map's first entry passes over those deleted before it, so room is made for many at once.
    for (const [oldest, entry] of this.entries) {
      if (this.bytes <= this.maxBytes * 0.9) break
      this.entries.delete(oldest)
      this.bytes -= weightOf(entry)
    }
  }
}
