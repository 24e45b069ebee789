import { COMPACTION_STEP_BYTES, type Compaction, type EncodedBatch } from "@tailrace/store"
import type { Anchor } from "./batch-log.js"
import type { TopicJournal } from "./journal.js"

/** Each step is a transaction, which costs far more than on the embedded store. */
const STEP_BYTES = 2 * COMPACTION_STEP_BYTES

/** Moves a journal's oldest batches into its compacted part, and later has Kafka free them. */
export class Compactor {
  /** How far the journal was compacted, and its shares were read, at that time. */
  private due: { readonly at: number; readonly floor: number; readonly read: number } | undefined
  private freed = { floor: 0, read: 0 }

  constructor(
    private readonly journal: TopicJournal,
    /** How long compacted batches stay in the topic, for readers from outside that have begun on them. */
    private readonly graceMillis: number,
  ) {}

  /** True if more is due. */
  async step(request: Compaction, head: number): Promise<boolean> {
    const { journal } = this
    let bytes = 0
    const wants = ({ next, time }: Anchor): boolean =>
      next <= request.upTo && time < request.publishedBefore && bytes < STEP_BYTES
    const { offset } = journal.compacted.floor
    const first = offset < Math.min(head, request.upTo) ? await journal.log.locate(offset) : undefined
    if (first !== undefined && wants(first)) {
      await journal.compacted.extend(request, async (floor) => {
        const batches: Array<EncodedBatch & Anchor> = []
        for await (const [anchor, changes] of journal.batchesFrom(floor, wants)) {
          batches.push({ ...anchor, changes })
          bytes += changes.length
        }
        return batches
      })
    }
    await this.free(Math.min(head, request.upTo))
    return bytes >= STEP_BYTES
  }

  private async free(read: number): Promise<void> {
    const { journal } = this
    this.due ??= { at: performance.now(), floor: journal.compacted.floor.offset, read }
    const { due, freed } = this
    if (performance.now() - due.at < this.graceMillis) return
    if (due.floor > freed.floor) await journal.log.deleteBefore(due.floor)
    // A share serves one reading, so it need not wait for the retention.
    for (const shares of due.read > freed.read ? journal.shareLogs.values() : [])
      await (await shares).deleteBefore(due.read)
    this.freed = due
    this.due = undefined
  }
}
