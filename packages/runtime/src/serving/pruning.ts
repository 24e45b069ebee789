import type { Failure } from "@tailrace/pipeline"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { BindingLog } from "./log.js"

const PAUSE_MILLIS = 1000
/** A pass reads all that is compacted, so the next waits this many times as long as it took. */
const REST_FACTOR = 50
const SPANS_A_TURN = 16

/** Keeps the index following the live data, by dropping what compaction has dropped. */
export const runPruning = (
  logs: ReadonlyArray<BindingLog>,
  commit: Effect.Effect<void, Failure>,
): Effect.Effect<never, Failure> => {
  const prunedAt = new Map<BindingLog, string>()

  const prune = (log: BindingLog): Effect.Effect<void, Failure> =>
    Effect.gen(function* () {
      const marks = (yield* Effect.forEach(
        log.readers,
        (reader) => reader?.markOf(0) ?? Effect.succeed(undefined),
      )).join()
      if (prunedAt.get(log) === marks) return
      prunedAt.set(log, marks)
      let spans = 0
      for (const partition of log.partitions) {
        for (let end = yield* partition.prune(0); end !== undefined; end = yield* partition.prune(end)) {
          if (++spans % SPANS_A_TURN === 0) yield* Effect.sleep(1)
        }
      }
      if (spans > 0) yield* commit
    })

  return Effect.timed(Effect.forEach(logs, prune)).pipe(
    Effect.flatMap(([took]) => Effect.sleep(Math.max(PAUSE_MILLIS, Duration.toMillis(took) * REST_FACTOR))),
    Effect.forever,
  )
}
