import { type Failure, guard, Transient } from "@tailrace/pipeline"
import type { Journal } from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { weightOf } from "../shards/context.js"
import type { Cursor, Lane, ReadPlan } from "./plan.js"
import { type Arrival, routerFor } from "./route.js"

/** One journal batch, cut down to what a shard reads. */
export interface Delivery {
  readonly inputs: ReadonlyArray<Arrival>
  readonly bytes: number
  readonly endsTransaction: boolean
  /** How far each lane has been read, this batch included. */
  readonly cursors: ReadonlyArray<Cursor>
}

/** A lane stands at `offset` until its read delay is over. */
export interface Hold {
  readonly offset: number
  readonly untilMillis: number
}

/** A lane's next batch. `due` is its publication time plus the lane's delay, in microseconds. */
interface Peeked extends Omit<Delivery, "cursors"> {
  readonly lane: number
  readonly next: Cursor
  readonly priority: number
  readonly due: number
  readonly untilMillis: number
}

/** Reads a shard's journals into its inbox: by priority, then by time, each source transaction in one piece. */
export const runShuffle = (
  plan: ReadPlan,
  deliver: (delivery: Delivery) => Effect.Effect<void>,
  onHold: (lane: number, hold: Hold) => void = () => {},
): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    const { lanes } = plan
    const route = routerFor(plan.reads)
    const cursors = [...plan.start]
    const peeked: Array<Peeked | undefined> = lanes.map(() => undefined)
    let unfinished: number | undefined

    const peek = (
      lane: number,
      journal = sourceOf(lanes[lane] as Lane),
    ): Effect.Effect<Peeked | undefined, Failure> => {
      const own = lanes[lane] as Lane
      const { offset, mark } = cursors[lane] as Cursor
      return Effect.flatMap(journal.read(offset), (batch) => {
        if (batch === undefined) return Effect.succeed(undefined)
        if (batch.origins !== undefined && offset > 0 && batch.mark !== mark) return overtaken
        return Effect.flatMap(
          guard(() => route(own, batch)),
          (inputs) => {
            if (inputs === undefined) return peek(lane, own.journal)
            const { endsTransaction, changes } = batch
            const due = batch.publication.time + own.delayMillis * 1000
            const waits = own.delayMillis > 0 && unfinished === undefined && (inputs.length > 0 || !endsTransaction)
            return Effect.succeed({
              lane,
              next: { offset: batch.next, mark: batch.mark },
              inputs,
              bytes: Math.ceil(weightOf(batch.bytes / Math.max(1, changes.length)) * inputs.length),
              endsTransaction,
              priority: own.priority,
              due,
              untilMillis: waits ? Math.floor(due / 1000) : 0,
            })
          },
        )
      })
    }

    const awaitLane = (lane: number, now: number): Effect.Effect<void, Failure> => {
      const [offset = 0, batch] = [cursors[lane]?.offset, peeked[lane]]
      if (batch === undefined) return sourceOf(lanes[lane] as Lane).awaitBeyond(offset)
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
      cursors[lane] = next
      unfinished = endsTransaction ? undefined : lane
      yield* deliver({ inputs, bytes, endsTransaction, cursors: [...cursors] })
    }
  })

const sourceOf = ({ shared, journal }: Lane): Journal => shared ?? journal

/** A timer cannot be set for more than 24 days. */
const LONGEST_SLEEP_MILLIS = 2 ** 31 - 1

/** Compaction waits for the runner's own readers, so only one from outside can meet this. */
const overtaken = new Transient({
  message: "the journal was compacted past this reader",
  remedy: "Read it again, or raise --retention.",
})
