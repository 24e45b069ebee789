import { type Failure, guard, type ReadCheckpoint, type Transactor, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { StateCache } from "../state-cache.js"
import type { InFlight } from "../transaction-loop.js"
import type { Triggers } from "../triggers/triggers.js"
import type { ShardContext } from "./context.js"

/** Calls a transactor in the order of its contract, and commits the shard's own store in step with it. */
export class Commits {
  private isPrepared = false
  private isBehind = false
  private readonly fallsBehind = Effect.unsafeMakeLatch()
  private readonly inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)

  constructor(
    private readonly transactor: Transactor,
    private readonly shard: ShardContext,
    private readonly state: StateCache,
    private readonly triggers: Triggers,
    private checkpoint: ReadCheckpoint | undefined,
  ) {}

  readonly store = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
    Effect.gen(this, function* () {
      if (!this.isPrepared) yield* this.transactor.prepare ?? Effect.void
      this.isPrepared = true
      yield* this.transactor.store(writes)
      yield* guard(() => this.state.flush())
    })

  commit(reached: ReadCheckpoint): InFlight {
    return Effect.gen(this, function* () {
      const { rejects } = this.shard
      const { progress } = rejects
      const checkpoint = progress === undefined ? reached : { ...reached, rejects: progress }
      // Rejects must not be lost to a crash just after the destination's commit. If that fails, `restore` drops them.
      if (this.transactor.restored !== undefined && rejects.isDirty) yield* this.commitLocally
      yield* this.transactor.commit?.(checkpoint) ?? Effect.void
      this.isPrepared = false
      this.checkpoint = checkpoint
      yield* guard(() => this.triggers.queue(checkpoint.announce))
      if (rejects.hasReplay) yield* guard(() => rejects.finishReplay())
      this.isBehind = true
      yield* this.mayLag() ? this.fallsBehind.open : this.commitLocally
      yield* this.acknowledge
    })
  }

  readonly commitLocally: InFlight = this.inTurn(
    Effect.gen(this, function* () {
      const { owned, rejects } = this.shard
      const saved = this.triggers.saving()
      yield* guard(() => this.state.flush())
      this.state.markCommitted()
      rejects.markClean()
      this.isBehind = false
      yield* Effect.flatten(owned.commit(this.checkpoint ?? null))
      saved()
    }),
  )

  /** Brings the shard's own copy of the checkpoint up to date, if it is behind and nothing else would go with it. */
  readonly catchUp: InFlight = Effect.suspend(() => (this.isBehind && this.mayLag() ? this.commitLocally : Effect.void))

  readonly keepUp: Effect.Effect<never, Failure> = Effect.forever(
    Effect.zipRight(
      this.fallsBehind.await,
      Effect.delay(Effect.zipRight(this.fallsBehind.close, this.catchUp), "1 second"),
    ),
  )

  /** The destination has the checkpoint that counts, and the shard has nothing else to keep. Its copy is for `status`. */
  private mayLag(): boolean {
    const { transactor, state, triggers, shard } = this
    return transactor.restored !== undefined && !triggers.isOn && !state.hasUncommitted && !shard.rejects.isDirty
  }

  /** Commits what a connector has written to its state outside a transaction, where none may follow for long. */
  readonly saveState: InFlight = Effect.suspend(() => (this.state.hasUncommitted ? this.commitLocally : Effect.void))

  readonly acknowledge: InFlight = Effect.gen(this, function* () {
    yield* this.transactor.acknowledge ?? Effect.void
    if (this.shard.rejects.isDirty) yield* this.commitLocally
    this.triggers.release()
  })
}
