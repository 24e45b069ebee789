import { type Failure, guard, type LogPartition, type LogRecord, type Segment } from "@tailrace/pipeline"
import type { StoredState } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { type Numbered, packRuns, type Span } from "./span.js"
import type { Remains, SpanReader } from "./span-reader.js"

const SPACE = "tailrace/spans"

export type Extent = { readonly start: number; readonly end: number; readonly latest: number }

/** What the partitions of a binding share. */
export interface PartitionContext {
  readonly stored: StoredState
  /** By place in the log's list of journals; `undefined` for one that no longer feeds it. */
  readonly readers: ReadonlyArray<SpanReader | undefined>
  records(remains: Remains): Array<LogRecord>
  onHold(): void
}

/** One partition's spans, keyed by where each ends. Clients see them only once they are durable. */
export class Partition implements LogPartition {
  readonly start: number
  end: number
  /** With the spans that are not durable yet. */
  extent: Extent
  private pending: Array<Span> = []
  private heldOffset: number | undefined
  private heldSpan: Span | undefined
  private readonly listeners = new Set<() => void>()

  constructor(
    private readonly name: string,
    extent: Extent,
    private readonly context: PartitionContext,
  ) {
    this.extent = extent
    this.start = extent.start
    this.end = extent.end
  }

  /** `changes` are numbered from `extent.end`. */
  append(place: Pick<Span, "journal" | "from" | "next">, changes: ReadonlyArray<Numbered>): void {
    const end = this.extent.end + changes.length
    const latest = Math.max(this.extent.latest, changes.at(-1)?.time ?? 0)
    this.pending.push({ ...place, end, latest, runs: packRuns(changes) })
    this.extent = { start: this.start, end, latest }
  }

  /** Writes the new spans into the store's open transaction, and gives what shows them once that is durable. */
  flush(): () => void {
    const { end } = this.extent
    for (const span of this.pending) this.context.stored.put(SPACE, this.keyOf(span.end), JSON.stringify(span))
    this.pending = []
    return () => {
      if (end === this.end) return
      this.end = end
      for (const listener of [...this.listeners]) listener()
    }
  }

  watch(listener: () => void): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  hold(offset: number | undefined): void {
    if (offset === this.heldOffset) return
    this.heldOffset = offset
    this.heldSpan = undefined
    this.context.onHold()
  }

  /** The offset in each journal that compaction must not pass, if it is held back. */
  get heldFrom(): ReadonlyArray<number> | undefined {
    if (this.heldOffset !== undefined) this.heldSpan ??= this.spanAt(this.heldOffset)
    return this.heldSpan?.from
  }

  segmentAt(offset: number): Effect.Effect<Segment | undefined, Failure> {
    return Effect.gen(this, function* () {
      const span = yield* guard(() => this.spanAt(offset))
      if (span === undefined) return undefined
      const mark = yield* this.context.readers[span.journal]?.markOf(span.from[span.journal] ?? 0) ?? Effect.void
      const read = Effect.flatMap(this.remainsOf(span), (remains) => guard(() => this.context.records(remains)))
      return { version: `${span.end}@${mark}`, end: span.end, read }
    })
  }

  firstSince(time: number): Effect.Effect<LogRecord | undefined, Failure> {
    return Effect.gen(this, function* () {
      let [low, high] = [this.start, this.end]
      while (low < high) {
        const middle = Math.floor((low + high) / 2)
        const span = yield* guard(() => this.spanAt(middle))
        if (span !== undefined && span.latest < time) low = span.end
        else high = middle
      }
      for (let segment = yield* this.segmentAt(low); segment; segment = yield* this.segmentAt(segment.end)) {
        const found = (yield* segment.read).find((record) => record.time >= time)
        if (found !== undefined) return found
      }
      return undefined
    })
  }

  /**
   * Takes what is gone out of the first span that ends after `offset`, and gives where that ends; `undefined` once it
   * meets one that compaction has yet to reach.
   */
  prune(offset: number): Effect.Effect<number | undefined, Failure> {
    return Effect.gen(this, function* () {
      const span = yield* guard(() => this.storedAfter(offset))
      if (span === undefined) return undefined
      const { survivors, isCompacted } = yield* this.remainsOf(span)
      if (!isCompacted) return undefined
      const runs = packRuns(survivors)
      if (runs.length < span.runs.length) {
        const text = runs.length === 0 ? undefined : JSON.stringify({ ...span, runs })
        yield* guard(() => this.context.stored.put(SPACE, this.keyOf(span.end), text))
      }
      return span.end
    })
  }

  private remainsOf(span: Span): Effect.Effect<Remains, Failure> {
    const reader = span.end > this.start ? this.context.readers[span.journal] : undefined
    return reader?.read(span) ?? Effect.succeed({ survivors: [], isCompacted: true, producer: "" })
  }

  private spanAt(offset: number): Span | undefined {
    return this.storedAfter(Math.max(offset, this.start))
  }

  private storedAfter(offset: number): Span | undefined {
    if (offset >= this.end) return undefined
    const keys = { above: this.keyOf(offset), below: this.keyOf(this.end + 1), descending: false, limit: 1 }
    const [entry] = this.context.stored.range(SPACE, keys)
    return entry && (JSON.parse(entry[1]) as Span)
  }

  private keyOf(end: number): string {
    return `${this.name}:${end.toString(16).padStart(14, "0")}`
  }
}
