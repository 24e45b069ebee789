import { Blocked, explain, type Failure, messageOf } from "@tailrace/pipeline"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import type { ShardStatus } from "./status.js"

const FIRST_BACKOFF_MILLIS = 100
const LONGEST_BACKOFF_MILLIS = 15_000

/** A shard that ran this long before failing was healthy, even if it had nothing to commit. */
const HEALTHY_MILLIS = 30_000

const QUIET_PATIENCE_MILLIS = 5000

/** More fencings than this, each soon after the last, are a rival's and no former owner's. */
const MAX_FENCINGS = 5

export interface Supervision {
  /** How many milliseconds the shard may go on failing. */
  patience(): number
  /** A former owner that wakes up may fence this one before it learns what it is, so the shard is taken back. */
  readonly movesShards: boolean
  onStop(failure: Failure): Effect.Effect<void>
}

/** Runs a shard, restarting it after transient failures. It ends when the shard does, or stops for good or to pause. */
export const supervise = (
  status: ShardStatus,
  shard: Effect.Effect<void, Failure>,
  { patience, movesShards, onStop }: Supervision,
): Effect.Effect<void> =>
  Effect.gen(function* () {
    let streak: { since: number; attempts: number; message: string } | undefined
    let fencings = 0
    for (;;) {
      const { commits } = status
      const startedAt = yield* Clock.currentTimeMillis
      const exit = yield* Effect.exit(shard)
      if (Exit.isSuccess(exit)) {
        if (status.state !== "paused") status.enter("finished")
        return
      }
      const failure = failureOf(exit.cause)
      const now = yield* Clock.currentTimeMillis
      const wasHealthy = status.commits > commits || (status.state === "running" && now - startedAt > HEALTHY_MILLIS)
      if (streak === undefined || wasHealthy) streak = { since: now, attempts: 0, message: "" }
      if (failure._tag === "Fenced") fencings = now - startedAt > HEALTHY_MILLIS ? 1 : fencings + 1
      const mayPass = failure._tag === "Fenced" ? movesShards && fencings <= MAX_FENCINGS : failure._tag === "Transient"
      if (!mayPass || now - streak.since >= patience()) {
        if (failure._tag !== "Fenced") yield* onStop(failure)
        status.fail(failure._tag === "Fenced" ? "fenced" : "blocked", failure)
        yield* Effect.logDebug(Cause.pretty(exit.cause, { renderErrorCause: true }))
        return
      }
      status.fail("retrying", failure)
      const ceiling = Math.min(LONGEST_BACKOFF_MILLIS, FIRST_BACKOFF_MILLIS * 2 ** streak.attempts++)
      // The same fault again is not news, and one that is about to end the run will be reported then.
      if (streak.message !== failure.message && patience() > QUIET_PATIENCE_MILLIS) {
        streak.message = failure.message
        yield* Effect.logWarning(explain(status.shard.task, { ...failure, message: `${failure.message} (retrying)` }))
      }
      yield* Effect.sleep(yield* Random.nextRange(ceiling / 2, ceiling))
    }
  })

function failureOf(cause: Cause.Cause<Failure>): Failure {
  return Option.getOrElse(Cause.failureOption(cause), () => {
    const defect = Cause.squash(cause)
    return new Blocked({
      message: `an unexpected error stopped it: ${messageOf(defect)}`,
      remedy: "This is a fault in Tailrace or in a connector. Run with --log-level debug to see where.",
      cause: defect,
    })
  })
}
