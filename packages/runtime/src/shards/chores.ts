import type { Failure, Transactor } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { ShardContext } from "./context.js"

/** What a connector wants done between transactions: settling once its sources have caught up, and ticks of a timer. */
export class Chores {
  private readonly due = new Set<Effect.Effect<void, Failure>>()
  /** Rises with each reason to settle again, so that one which comes while sources are awaited restarts the wait. */
  private unsettlings = 0

  constructor(
    private readonly transactor: Transactor,
    private readonly shard: ShardContext,
  ) {
    shard.status.settle(transactor.settle === undefined)
  }

  /** Notes what a transaction takes in. A run that ends when idle settles after all of it; any other, after a truncation. */
  noteInput(truncates: boolean): void {
    if (this.transactor.settle === undefined || !(truncates || this.shard.untilIdle)) return
    this.unsettlings++
    this.due.delete(this.transactor.settle)
    this.shard.status.settle(false)
  }

  /** The chores for the transaction that is closing. `done` is for when their commit has been acknowledged. */
  take(): { readonly chores: ReadonlyArray<Effect.Effect<void, Failure>>; done(): void } {
    const { unsettlings, transactor, shard } = this
    const chores = [...this.due]
    this.due.clear()
    const settles = transactor.settle !== undefined && chores.includes(transactor.settle)
    return { chores, done: () => (settles && unsettlings === this.unsettlings ? shard.status.settle(true) : undefined) }
  }

  run(commitSoon: Effect.Effect<void>): Effect.Effect<never, Failure> {
    const { settle, tick } = this.transactor
    const { status, changed, awaitUpstream } = this.shard
    const ask = (chore: Effect.Effect<void, Failure>): Effect.Effect<void> =>
      Effect.zipRight(
        Effect.sync(() => this.due.add(chore)),
        commitSoon,
      )
    const settling = Effect.gen(this, function* () {
      yield* changed.until(Effect.sync(() => !status.isSettled))
      const before = this.unsettlings
      yield* awaitUpstream
      if (before !== this.unsettlings) return
      yield* ask(settle ?? Effect.void)
      yield* changed.until(Effect.sync(() => status.isSettled || before !== this.unsettlings))
    })
    const ticking = tick === undefined ? Effect.never : Effect.delay(ask(tick.run), tick.everyMillis)
    return Effect.raceFirst(Effect.forever(settle === undefined ? Effect.never : settling), Effect.forever(ticking))
  }
}
