import { excerpt } from "@tailrace/documents"
import { type Binding, Blocked, type Input, type Row } from "@tailrace/pipeline"
import type { Arrival } from "../shuffle/route.js"
import type { Met, RejectLog } from "./log.js"

interface Traced {
  readonly input: Input
}

/** A materialization's rejects. Faults come to light out of order, so a round's are entered together at its end. */
export class RoundRejects {
  private readonly sources = new Map<Row, ReadonlyArray<Traced>>()
  private readonly faults = new Map<Input, Blocked>()

  constructor(
    private readonly log: RejectLog,
    private readonly bindings: ReadonlyArray<Binding>,
    private readonly now: () => number,
  ) {}

  get isOn(): boolean {
    return this.log.isOn
  }

  /** Remembers which inputs a row was made of, in case the destination refuses it. */
  trace(row: Row, entries: ReadonlyArray<Traced>): Row {
    if (this.isOn) this.sources.set(row, entries)
    return row
  }

  /** Those of a key's entries that `reduce` can take. Each that makes it throw is rejected. */
  reducible<Entry extends Traced>(entries: Array<Entry>, reduce: (entries: Array<Entry>) => unknown): Array<Entry> {
    const faultIn = (some: Array<Entry>): Blocked | undefined => {
      try {
        return void reduce(some)
      } catch (error) {
        if (error instanceof Blocked) return error
        throw error
      }
    }
    let kept = entries
    while (kept.length > 0 && faultIn(kept) !== undefined) {
      let [good, bad] = [0, kept.length]
      while (bad - good > 1) {
        const middle = (good + bad) >> 1
        if (faultIn(kept.slice(0, middle)) === undefined) good = middle
        else bad = middle
      }
      this.faults.set((kept[good] as Entry).input, faultIn(kept.slice(0, bad)) as Blocked)
      kept = kept.toSpliced(good, 1)
    }
    return kept
  }

  /** What a connector calls for a row that its destination refuses. */
  readonly refuse = (binding: number, row: Row, reason: string): void => {
    const { id, collection, deltaUpdates } = this.bindings[binding] as Binding
    const remedy = "Make the destination admit it, and run again. Nothing was skipped."
    const fault = new Blocked({ place: `${id}, key ${excerpt(row.key)}`, message: reason, remedy })
    const entries = this.sources.get(row)
    for (const { input } of entries ?? []) this.faults.set(input, fault)
    if (entries !== undefined) return
    // After the commit only the reduced row is left. Replayed, it would add its sums a second time.
    if (collection.readSchema.reducer.dependsOnHistory && !deltaUpdates) throw fault
    const change = { collection: collection.name, op: row.deleted ? "delete" : "put", document: row.document } as const
    const publication = { time: this.now() * 1000, producer: "000000000000" }
    this.log.reject({ read: id, collection, change, publication, index: 0 }, fault)
  }

  /** Enters a stored round's inputs, in their order. */
  conclude(inputs: ReadonlyArray<Arrival>): void {
    for (const input of inputs) {
      const fault = input.fault ?? this.faults.get(input)
      if (fault !== undefined) this.log.reject(this.metOf(input), fault)
      else if (this.log.isWatching && !input.isReplay) this.log.observe(this.metOf(input))
    }
    this.sources.clear()
    this.faults.clear()
  }

  private metOf({ read, change, publication, index }: Input): Met {
    const { id, collection } = this.bindings[read] as Binding
    return { read: id, collection, change, publication, index }
  }
}
