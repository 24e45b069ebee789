import { type Binding, type Failure, guard, type LogLayout } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { ShardContext } from "../shards/context.js"
import { MAX_UNCOMMITTED_SKIPS, totalOf } from "../shards/reader.js"
import type { Cursor, ReadPlan } from "../shuffle/plan.js"
import type { Delivery } from "../shuffle/shuffle.js"
import { StateCache } from "../state-cache.js"
import { BindingLog } from "./log.js"

/**
 * Commits a serving shard's logs, its connector's state and its checkpoint together. All that it reads is committed
 * in a journal already, so it may commit after any batch.
 */
export class Indexer {
  readonly logs: ReadonlyArray<BindingLog>
  readonly state: StateCache
  /** What was taken since the last commit. */
  open = { documents: 0, bytes: 0 }
  private cursors: ReadonlyArray<Cursor>
  private durable: ReadonlyArray<Cursor>
  private isReading = false
  /** Set once some logs may have taken a batch that others have not, after which nothing may commit. */
  private fault: { readonly error: unknown } | undefined
  private readonly lock = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly shard: ShardContext,
    private readonly plan: ReadPlan,
    bindings: ReadonlyArray<Binding>,
    layoutOf: (binding: Binding) => LogLayout,
  ) {
    const { state } = shard.owned
    this.cursors = plan.start
    this.durable = plan.start
    this.state = new StateCache(state)
    this.logs = bindings.map(
      (binding, read) => new BindingLog(binding, read, layoutOf(binding), plan, state, () => this.limitCompaction()),
    )
  }

  startReading(inbox: ShardContext["status"]["inbox"]): void {
    this.shard.status.startReading(this.plan, inbox)
    this.isReading = true
    this.limitCompaction()
  }

  take({ inputs, cursors, bytes }: Delivery): void {
    const lane = cursors.findIndex(({ offset }, index) => offset !== this.cursors[index]?.offset)
    try {
      for (const [read, log] of this.logs.entries()) {
        const own = inputs.filter((input) => input.read === read)
        if (own.length > 0) log.append(own, lane, this.cursors, cursors[lane]?.offset ?? 0)
      }
    } catch (error) {
      this.fault = { error }
      throw error
    }
    this.cursors = cursors
    this.open = { documents: this.open.documents + inputs.length, bytes: this.open.bytes + bytes }
  }

  readonly commit: Effect.Effect<void, Failure> = this.lock.withPermits(1)(
    Effect.gen(this, function* () {
      const { owned, status } = this.shard
      const startedAt = yield* Clock.currentTimeNanos
      const { cursors, open, reveals } = yield* guard(() => {
        if (this.fault !== undefined) throw this.fault.error
        const taken = { cursors: this.cursors, open: this.open, reveals: this.logs.flatMap((log) => log.flush()) }
        this.open = { documents: 0, bytes: 0 }
        this.state.flush()
        return taken
      })
      yield* Effect.flatten(owned.commit(this.plan.checkpoint(cursors)))
      this.durable = cursors
      for (const reveal of reveals) reveal()
      yield* guard(() => this.limitCompaction())
      if (open.documents > 0) yield* status.committed(open.documents, open.bytes, startedAt)
      if (this.isReading) status.advance(cursors, false)
    }).pipe(Effect.uninterruptible),
  )

  /** Ends a round of reading. */
  readonly settle: Effect.Effect<void, Failure> = Effect.flatten(
    this.lock.withPermits(1)(
      Effect.sync(() => {
        const { cursors } = this
        const isDue = this.open.documents > 0 || totalOf(cursors) - totalOf(this.durable) >= MAX_UNCOMMITTED_SKIPS
        if (!isDue) this.shard.status.advance(cursors, false)
        return isDue ? this.commit : Effect.void
      }),
    ),
  )

  /** Compaction waits for each lane's `durable`, which here is also what the slowest client still needs. */
  private limitCompaction(): void {
    if (!this.isReading) return
    for (const [index, lane] of this.shard.status.lanes.entries()) {
      lane.durable = Math.min(this.durable[index]?.offset ?? 0, ...this.logs.map((log) => log.compactableIn(index)))
    }
  }
}
