import { setImmediate as nextTurn } from "node:timers/promises"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as EffectRandom from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import { seededRandom } from "../random.js"
import { VirtualClock } from "../virtual-clock.js"

/** A run that needs more timers than this is going round in circles. */
const MAX_TIMERS = 50_000

/** Runs fibers in a seeded order, and on microtasks alone, so that one turn of the event loop brings them all to rest. */
function seededScheduler(seed: number): Scheduler.Scheduler {
  const random = seededRandom(seed)
  const tasks: Array<Scheduler.Task> = []
  return Scheduler.make((task) => {
    tasks.push(task)
    queueMicrotask(() => tasks.splice(random(tasks.length), 1)[0]?.())
  })
}

/**
 * Runs a program in which time, chance and the order of fibers all follow from the seed. Whenever every fiber waits,
 * the clock jumps to the next timer. Gives `undefined` if the program never ends.
 */
export async function runInWorld<A, E>(
  seed: number,
  program: Effect.Effect<A, E>,
): Promise<Exit.Exit<A, E> | undefined> {
  const clock = new VirtualClock()
  const scheduler = seededScheduler(seed)
  const fiber = Effect.runFork(
    program.pipe(
      Effect.withClock(clock),
      Effect.withRandom(EffectRandom.make(seed)),
      Logger.withMinimumLogLevel(LogLevel.None),
    ),
    { scheduler },
  )
  for (let timers = 0; fiber.unsafePoll() === null; timers++) {
    await nextTurn()
    if (timers === MAX_TIMERS) Effect.runFork(Fiber.interrupt(fiber))
    clock.advanceTo(clock.nextWake ?? 0)
    if (timers >= MAX_TIMERS && fiber.unsafePoll() !== null) return undefined
  }
  return fiber.unsafePoll() ?? undefined
}
