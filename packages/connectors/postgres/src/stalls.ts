import { type Failure, millisOf, usually } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { claimSession, type Database, logIn } from "./connection.js"
import { serverError } from "./errors.js"
import { endpointOf } from "./network/endpoint.js"
import type { ConnectionConfig } from "./network/options.js"

export const StallFields = {
  stallTimeout: usually(
    Schema.String.pipe(
      Schema.filter((stallTimeout) => stallMillis({ stallTimeout }) > 0 || "expected a duration, such as 30s or 5m"),
    ),
    "30s",
    "How long a statement may go unanswered before the server is asked whether it is still at work on it.",
  ),
}

interface StallConfig {
  readonly stallTimeout: string
}

export const stallMillis = ({ stallTimeout }: StallConfig): number => millisOf(stallTimeout)

/**
 * Opens a session that cannot hang for good. A statement may rightly take hours, so a silent one is not timed out:
 * the server is asked, over another connection, whether it is still at work on it.
 */
export const connectWatched = (
  config: ConnectionConfig & StallConfig,
  settings = "",
): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* logIn(yield* endpointOf(config))
    const session: Session = {}
    yield* Effect.forkScoped(Effect.interruptible(watch(database, session, stallMillis(config))))
    yield* claimSession(database)
    Object.assign(session, yield* database.one<Session>(OWN_SESSION))
    // The caller's statements may wait for a lock, so they come once the server can be asked about this session.
    if (settings !== "") yield* database.execute(settings)
    return database
  })

/** The start tells it from a session with the same pid on a server that has taken over the address. */
type Session = { readonly pid?: number; readonly start?: string }

const START = "extract(epoch FROM backend_start)::text"
const OWN_SESSION = `SELECT pid, ${START} AS start FROM pg_stat_activity WHERE pid = pg_backend_pid()`
const THAT_SESSION = `FROM pg_stat_activity WHERE pid = $1 AND ${START} = $2`

const watch = (database: Database, session: Session, millis: number): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { client } = database
    const { stream } = client.connection
    let events = 0
    stream.on("data", () => events++).on("drain", () => events++)
    const traffic = (): number => events + ("bytesWritten" in stream ? Number(stream.bytesWritten) : 0)
    const isWaiting = (): boolean => "readyForQuery" in client && client.readyForQuery === false && !stream.isPaused()
    const ask = (query: string): Effect.Effect<boolean> =>
      logIn(database.endpoint).pipe(
        Effect.flatMap((fresh) => fresh.query(query, [session.pid, session.start])),
        // A server that turns the question away is at least there.
        Effect.match({
          onSuccess: (rows) => rows.length > 0,
          onFailure: ({ cause }) => serverError(cause) !== undefined,
        }),
        Effect.timeoutTo({ duration: "15 seconds", onSuccess: (answer) => answer, onTimeout: () => false }),
        Effect.scoped,
      )
    const isAtWork = ask(
      `SELECT ${THAT_SESSION} AND state NOT LIKE 'idle%' AND wait_event_type IS DISTINCT FROM 'Client'`,
    )
    // It takes two looks, since at the first the answer may just be on its way.
    for (let doubts = 0; doubts < 2; ) {
      const before = traffic()
      yield* Effect.sleep(millis)
      const isSilent = (): boolean => isWaiting() && traffic() === before
      doubts = isSilent() && !(yield* isAtWork) && isSilent() ? doubts + 1 : 0
    }
    // The server's end of it may hold locks that the next attempt needs.
    yield* ask(`SELECT pg_terminate_backend(pid) ${THAT_SESSION}`)
    stream.destroy(new Error("it has stalled"))
  })
