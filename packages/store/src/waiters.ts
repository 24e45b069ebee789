import * as Effect from "effect/Effect"

/** Lets sockets and timers have their turn, which yielding to other fibers does not. */
export const nextTurn: Effect.Effect<void> = Effect.async((resume) => {
  setImmediate(() => resume(Effect.void))
})

/** Fibers that each wait for a condition of their own. */
export class Waiters {
  private readonly checks = new Set<() => void>()

  until(condition: () => boolean): Effect.Effect<void> {
    return Effect.async((resume) => {
      const check = (): void => {
        if (!condition()) return
        this.checks.delete(check)
        resume(Effect.void)
      }
      this.checks.add(check)
      check()
      return Effect.sync(() => this.checks.delete(check))
    })
  }

  wake(): void {
    for (const check of [...this.checks]) check()
  }
}
