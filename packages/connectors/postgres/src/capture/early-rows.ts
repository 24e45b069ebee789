import type { StateSpace } from "@tailrace/pipeline"
import type { TableProgress } from "./config.js"

const SWEPT_AT_ONCE = 2000

/** What was noted under an earlier backfill counts for nothing. */
const stampOf = ({ epoch, began }: TableProgress): string => `${epoch} ${began}`

/**
 * The rows that the log brought while their table's backfill was under way. The backfill leaves them out, or a sum
 * downstream would count them twice. They are noted by identity, since only the server knows how its keys are ordered.
 */
export class EarlyRows {
  constructor(
    private readonly space: StateSpace<string>,
    private readonly owner: { progress: TableProgress },
  ) {}

  note(identity: string): void {
    const { progress } = this.owner
    this.space.set(identity, stampOf(progress))
    if (!progress.hasEarlyRows) this.owner.progress = { ...progress, hasEarlyRows: true }
  }

  has(identity: string): boolean {
    const { progress } = this.owner
    return progress.hasEarlyRows === true && this.space.get(identity) === stampOf(progress)
  }

  /** The backfill is done, and some are still noted. */
  get isDue(): boolean {
    const { hasEarlyRows = false, backfilled } = this.owner.progress
    return hasEarlyRows && backfilled
  }

  /** Forgets as many as fit one commit. */
  sweep(): void {
    let swept = 0
    for (const [identity] of this.space.scan()) {
      this.space.delete(identity)
      if (++swept === SWEPT_AT_ONCE) return
    }
    this.owner.progress = { ...this.owner.progress, hasEarlyRows: false }
  }
}
