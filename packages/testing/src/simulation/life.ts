import { Fenced, Transient } from "@tailrace/pipeline"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import type { FaultPoint } from "../fault-points.js"
import type { Random } from "../random.js"

export type Fault = "crash" | "freeze" | "fail" | "delay"

const FAULTS: ReadonlyArray<Fault> = ["crash", "crash", "freeze", "fail", "fail", "delay"]

/** Deals out one run's faults, and keeps the record of them. */
export class Fate {
  readonly dealt: Array<{ readonly fault: Fault; readonly step: string }> = []
  private readonly budget: number
  private readonly odds: number
  /** Some runs strike only at one kind of step, so that the rare ones are hit too. */
  private readonly focus: RegExp

  /** Without `random`, nothing goes wrong. */
  constructor(private readonly random: Random | undefined) {
    this.budget = random === undefined ? 0 : 2 + random(8)
    this.focus = [/./, /./, /commit/, /^(?!store \w+)(?!open|apply)|^store reply/, /source|append/][
      random?.(5) ?? 0
    ] as RegExp
    this.odds = 3 + (random?.(this.focus.source === "." ? 60 : 8) ?? 0)
  }

  draw(step: string): Fault | undefined {
    if (this.dealt.length >= this.budget || !this.focus.test(step) || this.random?.(this.odds) !== 0) return undefined
    const fault = FAULTS[this.random(FAULTS.length)] as Fault
    this.dealt.push({ fault, step })
    return fault
  }

  /** How long something takes: mostly no time, so that transactions come in all sizes. */
  jitter(most: number): number {
    return this.random === undefined || this.random(3) > 0 ? 0 : this.random(most)
  }
}

/** One life of a simulated runner. It ends in a crash, or it freezes, is replaced, and wakes as a zombie. */
export class Life {
  readonly ended = Deferred.unsafeMake<"crash" | "freeze">(FiberId.none)
  private state: "alive" | "dead" | "frozen" | "zombie" = "alive"
  private readonly thawed = Effect.unsafeMakeLatch()

  constructor(private readonly fate: Fate) {}

  readonly point: FaultPoint = (step) => {
    if (this.state === "dead") return new Transient({ message: "the process is dead" })
    if (this.state === "frozen")
      return Effect.zipRight(
        this.thawed.await,
        Effect.suspend(() => this.point(step)),
      )
    // A zombie goes on with what it has open, but is given nothing new.
    if (this.state === "zombie")
      return /^(?:store )?open$|^apply$/.test(step) ? new Fenced({ message: "it was replaced" }) : Effect.void
    const fault = this.fate.draw(step)
    if (fault === undefined) return this.pause(step, this.fate.jitter(20))
    if (fault === "delay") return this.pause(step, 300 + this.fate.jitter(1000))
    if (fault === "fail") return new Transient({ message: `an injected failure at ${step}` })
    this.state = fault === "crash" ? "dead" : "frozen"
    return Effect.zipRight(Deferred.succeed(this.ended, fault), this.point(step))
  }

  wake(): void {
    if (this.state === "frozen") this.state = "zombie"
    this.thawed.unsafeOpen()
  }

  kill(): void {
    this.state = "dead"
    this.thawed.unsafeOpen()
  }

  /** A process that dies or freezes during a slow step does not complete it. */
  private pause(step: string, millis: number): ReturnType<FaultPoint> {
    if (millis === 0) return Effect.void
    return Effect.zipRight(
      Effect.sleep(millis),
      Effect.suspend(() => (this.state === "alive" ? Effect.void : this.point(step))),
    )
  }
}
