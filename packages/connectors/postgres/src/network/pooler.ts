/** Finds out whether a pooler would hand a session's server connection, with all that is set in it, to other clients. */
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { literal } from "../sql.js"
import type { Host } from "./hosts.js"

/** One round finds a pool that reuses its latest connection, or takes them in turn. The rest are for busy pools. */
const ROUNDS = 4

const TOO_MANY_CONNECTIONS = "53300"

const backendOf = (database: Database): Effect.Effect<number, Failure> =>
  Effect.map(database.one<{ pid: number }>("SELECT pg_catalog.pg_backend_pid() AS pid"), ({ pid }) => pid)

/** Whether something stands between this session and the server. */
export const isProxied = (database: Database): Effect.Effect<boolean, Failure> =>
  Effect.map(backendOf(database), (pid) => pid !== database.processId)

/**
 * Fails if the session is behind transaction or statement pooling. It changes no setting. A session that is its own
 * always runs in the same backend, and a second one, which `logInAgain` opens, never runs in that backend.
 */
export const requireOwnSession = (
  database: Database,
  logInAgain: Effect.Effect<Database, Failure, Scope.Scope>,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if (!(yield* isProxied(database))) return
    // RDS Proxy gives a client a backend of its own once it sees a SET. This one leaves the value as it is.
    const [[name] = []] = yield* database.texts("SHOW application_name")
    yield* database.execute(`SET application_name = ${literal(name ?? "")}`)
    const own = yield* backendOf(database)
    const checkUnmoved = Effect.flatMap(backendOf(database), (pid) => (pid === own ? Effect.void : pooled(database)))
    yield* checkUnmoved
    const other = yield* Effect.either(logInAgain)
    if (Either.isLeft(other)) return yield* needsOwnBackend(other.left) ? checkUnmoved : other.left
    for (let round = 0; round < ROUNDS; round++) {
      const asking = yield* Effect.fork(backendOf(other.right))
      yield* Effect.timeoutOption(Fiber.await(asking), "1 second")
      // In a shared pool that is full, this waits behind the other's question. In session mode it overtakes it.
      yield* checkUnmoved
      const answer = Option.getOrUndefined(yield* Fiber.poll(asking))
      if (answer?._tag !== "Success") return yield* Effect.asVoid(Fiber.interrupt(asking))
      if (answer.value === own) return yield* pooled(database)
      yield* checkUnmoved
    }
  }).pipe(Effect.scoped)

const needsOwnBackend = ({ cause, message }: Failure): boolean =>
  serverError(cause)?.code === TOO_MANY_CONNECTIONS || /session.?mode/i.test(message)

const pooled = ({ place, host }: Database): Blocked =>
  new Blocked({
    place,
    message:
      "it is a connection pooler in transaction or statement mode, where Tailrace's settings would reach other clients",
    remedy: directUrlRemedy(host),
  })

export function directUrlRemedy({ name }: Pick<Host, "name">): string {
  if (/^[^.]+-pooler\..*neon\./.test(name))
    return `Use the direct URL, whose host has no -pooler: ${name.replace("-pooler.", ".")}.`
  if (/\.supabase\.com?$/.test(name))
    return "Use the direct URL: db.PROJECT.supabase.co with port 5432, not the pooler's port 6543."
  return "Use the database's direct URL, not the pooler's. On Neon, take -pooler out of the host; on Supabase, use the direct connection and not port 6543."
}
