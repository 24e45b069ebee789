import type { Change } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import type { Batch, Journal } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { type Numbered, type Span, unpackRuns } from "./span.js"

export interface Survivor extends Numbered {
  readonly change: Change
}

/** What a journal still has of a span. */
export interface Remains {
  readonly survivors: ReadonlyArray<Survivor>
  readonly isCompacted: boolean
  readonly producer: string
}

/** Partitions share a batch, and so do the many small spans of a compacted one. */
const KEPT_BATCHES = 2

/** Finds the changes that spans name in one journal. */
export class SpanReader {
  private readonly kept: Array<{ readonly from: number; readonly mark: number | undefined; readonly batch: Batch }> = []

  constructor(readonly journal: Journal) {}

  /** Changes whenever compaction may have changed what is found from `offset` on. The mark at 0 never does. */
  markOf(offset: number): Effect.Effect<number | undefined, Failure> {
    return this.journal.markAt(Math.max(1, offset))
  }

  read(span: Span): Effect.Effect<Remains, Failure> {
    return Effect.gen(this, function* () {
      const wanted = unpackRuns(span.runs)
      const survivors: Array<Survivor> = []
      let [at, isCompacted] = [0, false]
      for (let from = span.from[span.journal] ?? 0; from < span.next; ) {
        const batch = yield* this.batchAt(from)
        if (batch === undefined) break
        const { changes, origins } = batch
        isCompacted ||= origins !== undefined
        for (let place = 0; place < changes.length && at < wanted.length; place++) {
          const { time } = (origins?.[place] ?? batch).publication
          const index = origins?.[place]?.index ?? place
          let next = wanted[at]
          while (next !== undefined && (next.time < time || (next.time === time && next.index < index)))
            next = wanted[++at]
          if (next?.time === time && next.index === index)
            survivors.push({ time, index, offset: next.offset, change: changes[place] as Change })
        }
        from = batch.next
      }
      return { survivors, isCompacted, producer: this.journal.id }
    })
  }

  private batchAt(from: number): Effect.Effect<Batch | undefined, Failure> {
    return Effect.gen(this, function* () {
      const mark = yield* this.markOf(from)
      const found = this.kept.find((kept) => kept.mark === mark && kept.from <= from && from < kept.batch.next)
      if (found !== undefined) return found.batch
      const batch = yield* this.journal.read(from)
      if (batch !== undefined && this.kept.push({ from, mark, batch }) > KEPT_BATCHES) this.kept.shift()
      return batch
    })
  }
}
