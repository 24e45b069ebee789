import type { Failure } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Signal } from "./signal.js"
import type { ShardStatus } from "./status.js"

/** A task that has input waiting for a read delay to pass. */
export interface Delayed {
  readonly task: string
  readonly untilMillis: number
}

/** By a writing shard's name: its journal's head. */
export type HeadOf = (shard: string) => Effect.Effect<number, Failure>

/** If every live reader has done all that it can for now, what still waits on the clock; otherwise `undefined`. */
export const delayedWork = (
  shards: ReadonlyArray<ShardStatus>,
  headOf: HeadOf,
): Effect.Effect<Array<Delayed> | undefined, Failure> =>
  Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    const readers = shards.filter((status) => status.kind !== "Capture" && status.isLive)
    if (readers.some((status) => status.state !== "running")) return undefined
    // Positions are taken before heads. Heads only rise, so if none is ahead now, nothing was under way in between.
    const lanes = readers.flatMap(({ shard, lanes }) => lanes.map((lane) => ({ ...lane, task: shard.task })))
    const delayed: Array<Delayed> = []
    for (const { task, shard, offset, hold } of lanes) {
      if (hold?.offset === offset && hold.untilMillis > now) delayed.push({ task, untilMillis: hold.untilMillis })
      else if (offset < (yield* headOf(shard))) return undefined
    }
    return delayed
  })

/** Waits until the captures among `shards` have caught up, and what they had by then has passed through the others. */
export const awaitPassage = (
  shards: ReadonlyArray<ShardStatus>,
  changed: Signal,
  headOf: HeadOf,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const readers = shards.filter(({ kind }) => kind !== "Capture")
    const isReady = (status: ShardStatus): boolean =>
      status.kind === "Capture" ? status.caughtUp : status.state === "running"
    yield* changed.until(Effect.sync(() => shards.every(isReady)))
    // Under steady load no moment is quiet. But each round carries the captures' output one task further.
    for (const _ of new Set(readers.map(({ shard }) => shard.task))) {
      yield* changed.until(Effect.sync(() => readers.every(isReady)))
      const goals = yield* Effect.forEach(readers, ({ lanes }) => Effect.forEach(lanes, ({ shard }) => headOf(shard)))
      // A shard that is moving to another process has no lanes until it reads again.
      const hasPassed = ({ lanes }: ShardStatus, reader: number): boolean =>
        (goals[reader] ?? []).every((goal, index) => {
          const lane = lanes[index]
          return lane !== undefined && (lane.offset >= goal || lane.hold?.offset === lane.offset)
        })
      yield* changed.until(Effect.sync(() => readers.every(hasPassed)))
    }
  })
