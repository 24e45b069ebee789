import type { BackfillProgress, Failure, Task } from "@tailrace/pipeline"
import type { Journal, Shard } from "@tailrace/store"
import type { ReadPlan } from "./shuffle/plan.js"
import type { Hold } from "./shuffle/shuffle.js"
import type { Signal } from "./signal.js"

/**
 * - `retrying`: waiting out a backoff after a transient failure.
 * - `finished`: a capture that has nothing more to read.
 * - `blocked`: stopped until a person acts. `fenced`: stood down for a newer owner.
 */
export type ShardState = "starting" | "running" | "retrying" | "finished" | "blocked" | "fenced"

/** How far a reader has come in one journal. */
export interface LaneStatus {
  /** The writing shard's name. */
  readonly shard: string
  readonly journal: Journal
  /** All before it is committed, or was of no concern to the reader. */
  offset: number
  hold: Hold | undefined
}

/** What a shard shows of itself. Its own fibers call the methods; everyone else only reads the fields. */
export class ShardStatus {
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
  readonly backfills = new Map<string, BackfillProgress>()
  /** For a reader, once it has been open. */
  lanes: ReadonlyArray<LaneStatus> = []

  constructor(
    readonly shard: Shard,
    readonly kind: Task["_tag"],
    private readonly changed: Signal,
  ) {}

  get hasFailed(): boolean {
    return this.state === "blocked" || this.state === "fenced"
  }

  enter(state: ShardState): void {
    if (this.state === state) return
    this.state = state
    this.changed.raise()
  }

  fail(state: "retrying" | "blocked" | "fenced", failure: Failure): void {
    this.failure = failure
    if (state === "retrying") this.restarts++
    this.enter(state)
  }

  committed(documents: number, bytes: number): void {
    this.commits++
    this.documents += documents
    this.bytes += bytes
    this.failure = undefined
    this.changed.raise()
  }

  catchUp(): void {
    this.caughtUp = true
    this.failure = undefined
    this.state = "running"
    this.changed.raise()
  }

  startReading({ lanes, start }: ReadPlan): void {
    this.lanes = lanes.map(({ shard, journal }, lane) => ({
      shard,
      journal,
      offset: start[lane] ?? 0,
      hold: undefined,
    }))
    this.state = "running"
    this.changed.raise()
  }

  advance(offsets: ReadonlyArray<number>): void {
    for (const [index, lane] of this.lanes.entries()) lane.offset = offsets[index] ?? lane.offset
    this.changed.raise()
  }

  hold(index: number, hold: Hold): void {
    const lane = this.lanes[index]
    if (lane !== undefined) lane.hold = hold
    this.changed.raise()
  }
}
