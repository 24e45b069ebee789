import { type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Database } from "./connection.js"
import { serverError } from "./errors.js"

/** Longer than the usual `deadlock_timeout`, after which autovacuum gives way. */
const LONGEST_WAIT = "1500ms"
const PAUSE = "1 second"
const LOCK_NOT_AVAILABLE = "55P03"

/**
 * Runs a statement that locks a table, inside an open transaction. While it waits for the lock, the application's own
 * statements wait behind it, so it steps out of the queue between short attempts.
 */
export const executeLocking = (
  database: Database,
  statement: string,
  attempts = Number.POSITIVE_INFINITY,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const script = `SAVEPOINT locking; SET LOCAL lock_timeout = '${LONGEST_WAIT}'; ${statement};
      SET LOCAL lock_timeout = 0; RELEASE locking`
    for (let attempt = 1; ; attempt++) {
      const isDone = yield* Effect.catchIf(
        Effect.as(database.execute(script), true),
        ({ cause }) => serverError(cause)?.code === LOCK_NOT_AVAILABLE,
        () => Effect.as(database.execute("ROLLBACK TO locking; RELEASE locking"), false),
      )
      if (isDone) return
      const message = `another transaction holds a lock that this statement needs: ${statement}`
      const remedy = "Run again once that transaction has ended. pg_stat_activity shows it."
      if (attempt >= attempts) return yield* new Transient({ place: database.place, message, remedy })
      if (attempt === 1) yield* Effect.logInfo(`${database.place}: ${message} (waiting)`)
      yield* Effect.sleep(PAUSE)
    }
  })

/**
 * As `executeLocking`, for a whole transaction that locks several tables. It gives up all its locks between attempts, and
 * after a few of them fails transiently.
 */
export const inLockingTransaction = (
  database: Database,
  body: Effect.Effect<void, Failure>,
): Effect.Effect<void, Failure> =>
  database.execute(`BEGIN; SET LOCAL lock_timeout = '${LONGEST_WAIT}'`).pipe(
    Effect.zipRight(body),
    Effect.zipRight(database.execute("COMMIT")),
    Effect.tapError(() => Effect.ignore(database.execute("ROLLBACK"))),
    Effect.retry({
      schedule: Schedule.spaced(PAUSE),
      times: 4,
      while: ({ cause }) => serverError(cause)?.code === LOCK_NOT_AVAILABLE,
    }),
  )
