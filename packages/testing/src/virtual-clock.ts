import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"

interface Timer {
  readonly at: number
  readonly fire: () => void
}

/** Time that stands still until it is moved. */
export class VirtualClock implements Clock.Clock {
  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  readonly currentTimeMillis = Effect.sync(() => this.now)
  readonly currentTimeNanos = Effect.sync(() => this.unsafeCurrentTimeNanos())
  private now = Date.UTC(2030, 0, 1)
  /** In the order that they fire. */
  private timers: Array<Timer> = []

  unsafeCurrentTimeMillis(): number {
    return this.now
  }

  unsafeCurrentTimeNanos(): bigint {
    return BigInt(this.now) * 1_000_000n
  }

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    return Effect.async((resume) => {
      const timer = { at: this.now + Math.ceil(Duration.toMillis(duration)), fire: () => resume(Effect.void) }
      if (timer.at <= this.now) timer.fire()
      else this.timers.splice(this.timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer)
      return Effect.sync(() => {
        this.timers = this.timers.filter((other) => other !== timer)
      })
    })
  }

  /** When the next sleeper wakes, if there is one. */
  get nextWake(): number | undefined {
    return this.timers[0]?.at
  }

  advanceTo(millis: number): void {
    this.now = Math.max(this.now, millis)
    while (this.timers[0] !== undefined && this.timers[0].at <= this.now) this.timers.shift()?.fire()
  }
}
