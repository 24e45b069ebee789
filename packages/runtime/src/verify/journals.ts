import { type Failure, guard, type Input } from "@tailrace/pipeline"
import { delegatedJournal, type Journal } from "@tailrace/store"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { ReadPlan } from "../shuffle/plan.js"
import { type Delivery, runShuffle } from "../shuffle/shuffle.js"

/** Waits until the journals have been read up to these offsets, one a lane. */
type Reach = (offsets: ReadonlyArray<number>) => Effect.Effect<void, Failure>

/** Reads by a plan until the scope closes. What a read could not take was never stored, and is left out. */
export const follow = (
  plan: ReadPlan,
  take: (inputs: ReadonlyArray<Input>) => void,
): Effect.Effect<Reach, never, Scope.Scope> =>
  Effect.gen(function* () {
    const failed = yield* Deferred.make<never, Failure>()
    const moved = yield* Effect.makeLatch()
    let reached = plan.start
    const deliver = ({ inputs, cursors }: Delivery): Effect.Effect<void> =>
      guard(() => {
        take(inputs.filter(({ fault }) => fault === undefined))
        reached = cursors
        moved.unsafeOpen()
      }).pipe(Effect.catchAll((failure) => Effect.zipRight(Deferred.fail(failed, failure), Effect.never)))
    const reader = yield* Effect.forkScoped(Effect.raceFirst(runShuffle(plan, deliver), Deferred.await(failed)))
    return (offsets) =>
      Effect.raceFirst(
        Effect.gen(function* () {
          while (offsets.some((offset, lane) => (reached[lane]?.offset ?? 0) < offset)) {
            moved.unsafeClose()
            yield* moved.await
          }
        }),
        Fiber.join(reader),
      )
  })

/** Reads by a plan up to these offsets and no further. It tells whether any of that had been compacted. */
export const readUpTo = (
  plan: ReadPlan,
  ends: ReadonlyArray<number>,
  take: (inputs: ReadonlyArray<Input>) => void,
): Effect.Effect<{ readonly wasCompacted: boolean }, Failure> =>
  Effect.gen(function* () {
    let wasCompacted = false
    const cut = (journal: Journal, end: number): Journal => ({
      ...delegatedJournal(journal),
      head: Effect.succeed(end),
      awaitBeyond: () => Effect.never,
      read: (offset) =>
        offset >= end
          ? Effect.succeed(undefined)
          : Effect.tap(journal.read(offset), (batch) => {
              wasCompacted ||= batch?.origins !== undefined
            }),
    })
    const lanes = plan.lanes.map((lane, index) => ({ ...lane, journal: cut(lane.journal, ends[index] ?? 0) }))
    const reach = yield* follow({ ...plan, lanes }, take)
    yield* reach(ends)
    return { wasCompacted }
  }).pipe(Effect.scoped)
