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

/** If every live reader has done all that it can for now, what still waits on the clock; otherwise `undefined`. */
export const delayedWork = (shards: ReadonlyArray<ShardStatus>): Effect.Effect<Array<Delayed> | undefined, Failure> =>
  Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    const readers = shards.filter((status) => status.kind !== "Capture" && status.isLive)
    if (readers.some((status) => status.state !== "running")) return undefined
    // Positions are taken before heads. Heads only rise, so if none is ahead now, nothing was under way in between.
    const lanes = readers.flatMap(({ shard, lanes }) => lanes.map((lane) => ({ ...lane, task: shard.task })))
    const delayed: Array<Delayed> = []
    for (const { task, journal, offset, hold } of lanes) {
      if (hold?.offset === offset && hold.untilMillis > now) delayed.push({ task, untilMillis: hold.untilMillis })
      else if (offset < (yield* journal.head)) return undefined
    }
    return delayed
  })

/** Waits until the captures among `shards` have caught up, and what they had by then has passed through the others. */
export const awaitPassage = (shards: ReadonlyArray<ShardStatus>, changed: Signal): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const readers = shards.filter(({ kind }) => kind !== "Capture")
    const isReady = (status: ShardStatus): boolean =>
      status.kind === "Capture" ? status.caughtUp : status.state === "running"
    yield* changed.until(Effect.sync(() => shards.every(isReady)))
    // Under steady load no moment is quiet. But each round carries the captures' output one task further.
    for (const _ of new Set(readers.map(({ shard }) => shard.task))) {
      const goals = yield* Effect.forEach(readers, ({ lanes }) => Effect.forEach(lanes, ({ journal }) => journal.head))
      const hasPassed = ({ lanes }: ShardStatus, reader: number): boolean =>
        lanes.every(({ offset, hold }, lane) => offset >= (goals[reader]?.[lane] ?? 0) || hold?.offset === offset)
      yield* changed.until(Effect.sync(() => readers.every(hasPassed)))
    }
  })
