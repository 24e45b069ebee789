import { type Change, type Document, decodeStored, encodeStored, type Publication, packKey } from "@tailrace/documents"
import { Blocked, type Collection, explain, type OnError, type RejectProgress } from "@tailrace/pipeline"
import type { StoredState } from "@tailrace/store"
import { behindNewer } from "./overlay.js"
import { type Reject, RejectRecords } from "./records.js"

/** Past this many, something is wrong with more than a few documents, and the task stops after all. */
const MAX_REJECTS = 100_000

/** A change as one of a task's reads met it. */
export interface Met {
  readonly read: string
  readonly collection: Collection
  readonly change: Change
  readonly publication: Publication
  readonly index: number
}

/** A shard's use of its rejects. Call it in the order of the changes. Its methods throw a `Failure`. */
export class RejectLog {
  private readonly records: RejectRecords

  constructor(
    state: StoredState,
    private readonly onError: OnError | undefined,
    /** The collections whose bad documents are set aside unless `onError` says to stop. */
    private readonly usual: ReadonlySet<string> = new Set(),
  ) {
    this.records = new RejectRecords(state)
  }

  /** Whether bad documents are set aside, rather than stop the task. */
  get isOn(): boolean {
    return this.onError === undefined ? this.usual.size > 0 : this.onError === "reject"
  }

  /** Whether that holds for this collection's. */
  takes({ name }: Collection): boolean {
    return this.onError === undefined ? this.usual.has(name) : this.onError === "reject"
  }

  /** Whether accepted changes must be shown to `observe`. */
  get isWatching(): boolean {
    const { count, dropped = 0 } = this.records.totals
    return count + dropped > 0
  }

  /** Whether there is something to commit since `markClean`. */
  get isDirty(): boolean {
    return this.records.isDirty
  }

  markClean(): void {
    this.records.isDirty = false
  }

  /** Sets a change aside, or throws the fault if the task is to stop. */
  reject(met: Met, fault: Blocked): void {
    if (!this.takes(met.collection)) throw fault
    if (this.records.totals.count >= MAX_REJECTS) {
      const remedy = "Mend the cause, then run tailrace rejects replay or tailrace rejects drop."
      throw new Blocked({
        place: fault.place,
        message: `${fault.message}; and ${MAX_REJECTS} rejects are waiting already`,
        remedy,
      })
    }
    const { read, collection, change, publication, index } = met
    this.observe(met)
    this.records.add({
      read,
      collection: collection.name,
      key: packKey(collection.keyOf(change.document)),
      op: change.op,
      document: encodeStored(change.document),
      publication,
      index,
      reason: explain("", { place: fault.place, message: fault.message }),
      superseded: false,
    })
  }

  /** Notes a later change, so that replaying an earlier one of its key cannot overwrite it. */
  observe({ read, collection, change: { op, document } }: Pick<Met, "read" | "collection" | "change">): void {
    if (!this.isWatching) return
    const key = op === "truncate" ? undefined : packKey(collection.keyOf(document))
    // A sum lacks what was dropped from it until its key is deleted.
    if (op !== "put" || !collection.readSchema.reducer.dependsOnHistory) this.records.forgetDropped(read, key)
    for (const reject of this.records.waiting(read, key)) {
      const canStay = op === "put" && reject.op === "put" && !collection.readSchema.reducer.deletes(document)
      const left = canStay
        ? behindNewer(collection.readSchema.shape, decodeStored(reject.document) as Document, document)
        : undefined
      this.records.save(
        left === undefined ? { ...reject, superseded: true } : { ...reject, document: encodeStored(left) },
      )
    }
  }

  /** For a read that starts over, and so meets its bad documents again. */
  forgetDropped(read: string): void {
    this.records.forgetDropped(read)
  }

  get hasReplay(): boolean {
    return this.records.totals.asked > this.records.totals.replayed
  }

  /** The rejects that an operator has asked to have tried again, of these reads. They stay until `finishReplay`. */
  *toReplay(reads: ReadonlyArray<string>): Iterable<Reject & { readonly change: Change }> {
    for (const reject of this.records.all()) {
      if (reject.round === undefined || reject.superseded) continue
      if (reads.includes(reject.read)) {
        yield {
          ...reject,
          change: { collection: reject.collection, op: reject.op, document: decodeStored(reject.document) as Document },
        }
      } else {
        const { round, ...unmarked } = reject
        this.records.save(unmarked)
      }
    }
  }

  finishReplay(replayed = this.records.totals.asked): void {
    for (const reject of this.records.all())
      if (reject.round !== undefined && reject.round <= replayed) this.records.remove(reject)
    this.records.setTotals({ replayed })
  }

  /** For a checkpoint that commits elsewhere than the rejects do. `undefined` if there never were any. */
  get progress(): RejectProgress | undefined {
    const { lastId, asked } = this.records.totals
    return lastId === 0 ? undefined : [lastId, asked]
  }

  /** Whether such a checkpoint counts rejects or replays that are unknown here, as after a restore from a backup. */
  isBehind([lastId, replayed]: RejectProgress = [0, 0]): boolean {
    const { totals } = this.records
    return lastId > totals.lastId || replayed > totals.asked
  }

  /** Brings the rejects in step with such a checkpoint: it may have committed just after them, or not at all. */
  restore([lastId, replayed]: RejectProgress = [0, 0]): void {
    for (const reject of this.records.all(lastId)) this.records.remove(reject)
    if (replayed > this.records.totals.replayed) this.finishReplay(replayed)
    // A data directory that was lost or restored counts on from the checkpoint, or its next rounds would pass for done.
    const { totals } = this.records
    if (this.isBehind([lastId, replayed]))
      this.records.setTotals({ lastId: Math.max(lastId, totals.lastId), asked: Math.max(replayed, totals.asked) })
  }
}
