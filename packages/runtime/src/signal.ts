import * as Effect from "effect/Effect"

/** Lets any number of fibers wait for a condition without polling. Whoever may have changed it calls `raise`. */
export class Signal {
  private next = Effect.unsafeMakeLatch()

  raise(): void {
    const latch = this.next
    this.next = Effect.unsafeMakeLatch()
    latch.unsafeOpen()
  }

  until<E>(condition: Effect.Effect<boolean, E>): Effect.Effect<void, E> {
    return Effect.gen(this, function* () {
      for (let latch = this.next; !(yield* condition); latch = this.next) yield* latch.await
    })
  }
}
