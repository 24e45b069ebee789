import type { BackfillProgress, Failure, Task } from "@tailrace/pipeline"
import type { Shard } from "@tailrace/store"

/**
 * - `retrying`: waiting out a backoff after a transient failure.
 * - `finished`: a capture that has nothing more to read.
 * - `blocked`: stopped until a person acts. `fenced`: stood down for a newer owner.
 */
export type ShardState = "starting" | "running" | "retrying" | "finished" | "blocked" | "fenced"

/** What a shard shows of itself. Its own fibers write it; everyone else only reads. */
export class ShardStatus {
  state: ShardState = "starting"
  /** The last failure, until the shard makes progress again. */
  failure: Failure | undefined
  restarts = 0
  commits = 0
  /** The changes taken in by committed transactions since this process began. */
  documents = 0
  bytes = 0
  /** For a capture: all that its source held at the start is durable. */
  caughtUp = false
  readonly backfills = new Map<string, BackfillProgress>()
  /** For a reader, once it is open: by writing shard, the offset up to which its work is committed. */
  position: ReadonlyMap<string, number> | undefined

  constructor(
    readonly shard: Shard,
    readonly kind: Task["_tag"],
  ) {}

  get hasFailed(): boolean {
    return this.state === "blocked" || this.state === "fenced"
  }

  committed(documents: number, bytes: number): void {
    this.commits++
    this.documents += documents
    this.bytes += bytes
    this.failure = undefined
  }
}
