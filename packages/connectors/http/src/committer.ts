import type { Change } from "@tailrace/documents"
import { type CaptureContext, type Failure, guard } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Delivery } from "./endpoint.js"
import { Refusal } from "./refusal.js"
import type { SeenIds } from "./seen-ids.js"

/** A webhook has no position, so the checkpoint holds only the state's format. */
export type Checkpoint = { readonly format: number }
export const CHECKPOINT: Checkpoint = { format: 1 }

/** Takes a request's documents, and gives how many were new once they are durable. It rejects with a `Refusal`. */
export interface Intake {
  submit(deliveries: ReadonlyArray<Delivery>): Promise<number>
}

const MAX_GATHER_MILLIS = 5

interface Waiting {
  readonly deliveries: ReadonlyArray<Delivery>
  readonly timer: NodeJS.Timeout
  resolve(published: number): void
  reject(refusal: Refusal): void
}

/** Gathers the requests that arrive during one commit into the next, and answers each once it is durable. */
export class Committer implements Intake {
  private readonly queued = new Set<Waiting>()
  private readonly unanswered = new Set<Waiting>()
  private readonly hasWork = Effect.unsafeMakeLatch()
  private isClosed = false

  constructor(
    private readonly seen: SeenIds,
    private readonly timeoutMillis: number,
  ) {}

  /** Even a repeat waits for a commit, as its original may not be durable yet. */
  submit(deliveries: ReadonlyArray<Delivery>): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) return reject(stopping())
      const timer = setTimeout(
        () => this.answer(waiting, new Refusal(503, "storing it takes too long")),
        this.timeoutMillis,
      )
      const waiting = { deliveries, timer, resolve, reject }
      this.queued.add(waiting)
      this.unanswered.add(waiting)
      this.hasWork.unsafeOpen()
    })
  }

  /** The one fiber that writes state and emits. */
  run(emit: CaptureContext<unknown, unknown, Checkpoint>["emit"]): Effect.Effect<never, Failure> {
    // A commit holds the event loop, so it waits for as long as each turn brings more requests.
    const turn = Effect.async<void>((resume) => {
      const startedAt = performance.now()
      const wait = (known: number): void => {
        const { size } = this.queued
        if (size > known && performance.now() - startedAt < MAX_GATHER_MILLIS) setImmediate(wait, size)
        else resume(Effect.void)
      }
      wait(0)
    })
    const emission = guard(() => {
      this.hasWork.unsafeClose()
      const now = Date.now()
      const changes: Array<Change> = []
      const outcomes = [...this.queued].map((waiting) => {
        const before = changes.length
        for (const delivery of waiting.deliveries) {
          if (delivery.id === undefined || this.seen.add(delivery.id, now))
            for (const change of delivery.changes) changes.push(change)
        }
        return [waiting, changes.length - before] as const
      })
      this.queued.clear()
      this.seen.settle(now)
      const onDurable = (): void => {
        for (const [waiting, published] of outcomes) this.answer(waiting, published)
      }
      return { changes, checkpoint: CHECKPOINT, onDurable }
    })
    return Effect.forever(
      this.hasWork.await.pipe(Effect.zipRight(turn), Effect.zipRight(emission), Effect.flatMap(emit)),
    )
  }

  /** Refuses all that is not durable. */
  close(): void {
    this.isClosed = true
    for (const waiting of this.unanswered) this.answer(waiting, stopping())
  }

  private answer(waiting: Waiting, outcome: number | Refusal): void {
    clearTimeout(waiting.timer)
    this.queued.delete(waiting)
    this.unanswered.delete(waiting)
    if (typeof outcome === "number") waiting.resolve(outcome)
    else waiting.reject(outcome)
  }
}

const stopping = (): Refusal => new Refusal(503, "it could not be stored, since the capture is stopping or restarting")
