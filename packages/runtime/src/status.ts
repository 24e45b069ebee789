import type { BackfillProgress, Failure, Task } from "@tailrace/pipeline"
import type { Shard } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { Histogram, Throughput } from "./meters.js"
import type { Removal } from "./removals.js"
import type { TaskState } from "./report.js"
import type { Cursor, ReadPlan } from "./shuffle/plan.js"
import type { Hold } from "./shuffle/shuffle.js"
import type { Signal } from "./signal.js"

export type ShardState = Exclude<TaskState, "stopped">

/** How far a reader has come in one journal. */
export interface LaneStatus {
  /** The writing shard's name. */
  readonly shard: string
  /** All before it is committed, or was of no concern to the reader. */
  offset: number
  /** Where it would go on after a restart. */
  durable: number
  hold: Hold | null
}

export interface TriggerStatus {
  readonly name: string
  readonly origin: string
  /** Deliveries that are owed. */
  pending: number
  /** These two count from the runner's start. */
  delivered: number
  failed: number
  /** The last few deliveries, newest first. */
  recent: ReadonlyArray<{
    readonly runId: string
    readonly at: string
    readonly rows: number
    readonly outcome: string
  }>
  /** It has something to send, and has not given up on it for now. */
  isBusy: boolean
  failure?: Failure | undefined
}

/**
 * What a shard shows of itself. Its own fibers call the methods; everyone else only reads the fields.
 * For a shard that another process runs, the fields are as that last told.
 */
export class ShardStatus {
  /** This process runs it. */
  isLocal = false
  state: ShardState = "starting"
  /** The last failure, until the shard makes progress again. */
  failure: Failure | undefined
  /** It has committed in this store before, so its config has once been right. */
  hasRun = false
  restarts = 0
  commits = 0
  /** The changes taken in by committed transactions since this process began. */
  documents = 0
  bytes = 0
  /** For a capture: all that its source held at the start is durable. */
  caughtUp = false
  /** Its journal's, if another process runs it. */
  head = 0
  /** Of its journal: what some reader has yet to read, and what is not compacted. */
  unreadBytes = 0
  uncompactedBytes = 0
  /** For one of several writers of a collection that reduces, once it has been open. */
  removals: ReadonlyArray<Removal> | null = null
  backfills = new Map<string, BackfillProgress>()
  /** For a reader, once it has been open. */
  lanes: ReadonlyArray<LaneStatus> = []
  /** For a materialization: its connector has nothing waiting for the sources to catch up. */
  isSettled = true
  triggers: ReadonlyArray<TriggerStatus> = []
  inbox: { readonly bytes: number; readonly maxBytes: number } | undefined
  readonly throughput = new Throughput()
  /** From the close of a transaction until it is durable. */
  readonly commitSeconds = new Histogram()

  constructor(
    readonly shard: Shard,
    readonly kind: Task["_tag"],
    private readonly changed: Signal,
  ) {}

  get hasFailed(): boolean {
    return this.state === "blocked" || this.state === "fenced"
  }

  /** It may yet do something without a person's help. */
  get isLive(): boolean {
    return !this.hasFailed && this.state !== "paused"
  }

  enter(state: ShardState): void {
    if (this.state === state) return
    this.state = state
    this.changed.raise()
  }

  /** For a shard that is stopped, and about to be started again or left paused. */
  reset(state: "starting" | "paused"): void {
    this.failure = undefined
    this.caughtUp = false
    this.enter(state)
  }

  /** For a shard that has a new owner, of which nothing is known yet. */
  handOver(isLocal: boolean): void {
    this.isLocal = isLocal
    this.lanes = []
    this.triggers = []
    this.removals = null
    this.reset("starting")
    this.changed.raise()
  }

  measure(unreadBytes: number, uncompactedBytes: number): void {
    if (unreadBytes === this.unreadBytes && uncompactedBytes === this.uncompactedBytes) return
    this.unreadBytes = unreadBytes
    this.uncompactedBytes = uncompactedBytes
    this.changed.raise()
  }

  fail(state: "retrying" | "blocked" | "fenced", failure: Failure): void {
    this.failure = failure
    if (state === "retrying") this.restarts++
    this.enter(state)
  }

  committed(documents: number, bytes: number, closedAtNanos: bigint): Effect.Effect<void> {
    const counted = Effect.clockWith((clock) =>
      Effect.sync(() => {
        this.commits++
        this.documents += documents
        this.bytes += bytes
        this.failure = undefined
        this.throughput.add(documents, clock.unsafeCurrentTimeMillis())
        this.commitSeconds.add(Number(clock.unsafeCurrentTimeNanos() - closedAtNanos) / 1e9)
        this.changed.raise()
      }),
    )
    return Effect.zipRight(
      counted,
      Effect.annotateCurrentSpan({ "tailrace.documents": documents, "tailrace.bytes": bytes }),
    )
  }

  settle(isSettled: boolean): void {
    this.isSettled = isSettled
    this.changed.raise()
  }

  catchUp(): void {
    this.caughtUp = true
    this.failure = undefined
    this.state = "running"
    this.changed.raise()
  }

  startReading({ lanes, start }: ReadPlan, inbox: ShardStatus["inbox"]): void {
    this.lanes = lanes.map(({ shard }, lane) => {
      const offset = start[lane]?.offset ?? 0
      return { shard, offset, durable: offset, hold: null }
    })
    this.inbox = inbox
    this.state = "running"
    this.changed.raise()
  }

  advance(cursors: ReadonlyArray<Cursor>, isDurable: boolean): void {
    for (const [index, lane] of this.lanes.entries()) {
      lane.offset = cursors[index]?.offset ?? lane.offset
      if (isDurable) lane.durable = lane.offset
    }
    this.changed.raise()
  }

  hold(index: number, hold: Hold): void {
    const lane = this.lanes[index]
    if (lane !== undefined) lane.hold = hold
    this.changed.raise()
  }
}
