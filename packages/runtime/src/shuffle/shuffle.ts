import { type Failure, guard, type Input } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Inbox } from "../inbox.js"
import type { Lane, ReadPlan } from "./plan.js"
import { routerFor } from "./route.js"

/** One journal batch, cut down to what a shard reads. */
export interface Delivery {
  readonly inputs: ReadonlyArray<Input>
  readonly bytes: number
  readonly endsTransaction: boolean
  /** How far each lane has been read, this batch included. */
  readonly offsets: ReadonlyArray<number>
}

/** A lane stands at `offset` until its read delay is over. */
export interface Hold {
  readonly offset: number
  readonly untilMillis: number
}

/** A lane's next batch. `due` is its publication time plus the lane's delay, in microseconds. */
interface Peeked extends Omit<Delivery, "offsets"> {
  readonly lane: number
  readonly next: number
  readonly priority: number
  readonly due: number
  readonly untilMillis: number
}

/** Reads a shard's journals into its inbox: by priority, then by time, each source transaction in one piece. */
export const runShuffle = (
  plan: ReadPlan,
  inbox: Inbox<Delivery>,
  onHold: (lane: number, hold: Hold) => void = () => {},
): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    const { lanes } = plan
    const route = routerFor(plan.reads)
    const offsets = [...plan.start]
    const peeked: Array<Peeked | undefined> = lanes.map(() => undefined)
    let unfinished: number | undefined

    const peek = (lane: number): Effect.Effect<Peeked | undefined, Failure> => {
      const { journal, priority, delayMillis } = lanes[lane] as Lane
      return Effect.flatMap(journal.read(offsets[lane] ?? 0), (batch) =>
        guard(() => {
          if (batch === undefined) return undefined
          const { next, endsTransaction, changes } = batch
          const inputs = route(lanes[lane] as Lane, batch)
          const bytes = Math.ceil((batch.bytes * inputs.length) / Math.max(1, changes.length))
          const due = batch.publication.time + delayMillis * 1000
          const waits = delayMillis > 0 && unfinished === undefined && (inputs.length > 0 || !endsTransaction)
          return {
            lane,
            next,
            inputs,
            bytes,
            endsTransaction,
            priority,
            due,
            untilMillis: waits ? Math.floor(due / 1000) : 0,
          }
        }),
      )
    }

    const awaitLane = (lane: number, now: number): Effect.Effect<void, Failure> => {
      const [offset = 0, batch] = [offsets[lane], peeked[lane]]
      if (batch === undefined) return (lanes[lane] as Lane).journal.awaitBeyond(offset)
      onHold(lane, { offset, untilMillis: batch.untilMillis })
      return Effect.sleep(Math.min(batch.untilMillis - now, LONGEST_SLEEP_MILLIS))
    }

    for (;;) {
      const candidates = unfinished === undefined ? [...lanes.keys()] : [unfinished]
      for (const lane of candidates) peeked[lane] ??= yield* peek(lane)
      const now = yield* Clock.currentTimeMillis
      const [first] = candidates
        .flatMap((lane) => peeked[lane] ?? [])
        .filter(({ untilMillis }) => untilMillis <= now)
        .sort((left, right) => right.priority - left.priority || left.due - right.due)
      if (first === undefined) {
        const waits = candidates.map((lane) => awaitLane(lane, now))
        yield* waits.length === 0 ? Effect.never : waits.reduce((left, right) => Effect.raceFirst(left, right))
        continue
      }
      const { lane, next, inputs, bytes, endsTransaction } = first
      peeked[lane] = undefined
      offsets[lane] = next
      unfinished = endsTransaction ? undefined : lane
      yield* inbox.offer({ inputs, bytes, endsTransaction, offsets: [...offsets] })
    }
  })

/** A timer cannot be set for more than 24 days. */
const LONGEST_SLEEP_MILLIS = 2 ** 31 - 1
