/** https://www.postgresql.org/docs/current/libpq-connect.html#LIBPQ-MULTIPLE-HOSTS */
import { Blocked, explain, type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Random from "effect/Random"
import { postgresFailure, serverError } from "../errors.js"
import type { Endpoint } from "./endpoint.js"
import { addressesOf, type Host } from "./hosts.js"
import { type Login, logInTo } from "./login.js"

type Kind = Exclude<Endpoint["wanted"], "prefer-standby">

const CONDITIONS: Readonly<Record<Exclude<Kind, "any">, string>> = {
  "read-write": "pg_catalog.current_setting('transaction_read_only') = 'off'",
  "read-only": "pg_catalog.current_setting('transaction_read_only') = 'on'",
  primary: "NOT pg_catalog.pg_is_in_recovery()",
  standby: "pg_catalog.pg_is_in_recovery()",
}

/** Logs in to the first host that is up and of the wanted kind. The caller must close the client. */
export const chooseHost = (endpoint: Endpoint): Effect.Effect<Login & { readonly host: Host }, Failure> =>
  Effect.gen(function* () {
    const { wanted } = endpoint
    const hosts = yield* candidates(endpoint)
    let failures: Array<Failure> = []
    for (const kind of wanted === "prefer-standby" ? (["standby", "any"] as const) : [wanted]) {
      failures = []
      for (const host of hosts) {
        const outcome = yield* Effect.either(attempt(endpoint, host, kind))
        if (Either.isRight(outcome)) return { ...outcome.right, host }
        const { left: failure } = outcome
        // A mistake in the login is no reason to move to another server.
        const isRefused = failure._tag === "Blocked" && serverError(failure.cause) !== undefined
        if (isRefused && !host.isDefault) return yield* failure
        failures.push(failure)
      }
    }
    return yield* together(failures)
  })

const candidates = ({ hosts, wanted, isShuffled, tunnel }: Endpoint): Effect.Effect<ReadonlyArray<Host>> =>
  Effect.gen(function* () {
    // Where any server will do, Node tries a name's addresses itself, and does not wait long for one that is silent.
    if (wanted === "any" && !isShuffled) return hosts
    const ordered = <A>(items: ReadonlyArray<A>): Effect.Effect<ReadonlyArray<A>> =>
      isShuffled ? Effect.map(Random.shuffle(items), (shuffled) => [...shuffled]) : Effect.succeed(items)
    if (tunnel !== undefined) return yield* ordered(hosts)
    const addresses = yield* Effect.promise(() => Promise.all(hosts.map(addressesOf)))
    return (yield* Effect.forEach(yield* ordered(addresses), ordered)).flat()
  })

function attempt(endpoint: Endpoint, host: Host, kind: Kind): Effect.Effect<Login, Failure> {
  const place = endpoint.placeOf(host)
  const failureOf = (error: unknown): Failure =>
    error instanceof Blocked
      ? new Blocked({ place, message: error.message, remedy: error.remedy })
      : postgresFailure(place, error)
  const logIn = async (signal: AbortSignal): Promise<Login> => {
    const login = await logInTo(endpoint, host, signal)
    if (kind === "any") return login
    const abandon = (): void => void login.client.connection.stream.destroy()
    signal.addEventListener("abort", abandon)
    try {
      if ((await login.client.query(`SELECT 1 WHERE ${CONDITIONS[kind]}`)).rows.length > 0) return login
      await login.client.end()
      const remedy = "Check the URL's hosts. During a failover, this passes by itself."
      throw new Transient({ place, message: `it is not ${kind}, as target_session_attrs demands`, remedy })
    } catch (error) {
      abandon()
      throw error
    }
  }
  return Effect.timeoutFail(Effect.tryPromise({ try: logIn, catch: failureOf }), {
    duration: endpoint.timeoutMillis,
    onTimeout: () => failureOf(new Error("timeout expired")),
  })
}

function together(failures: ReadonlyArray<Failure>): Failure {
  const [first] = failures
  if (first !== undefined && failures.length === 1) return first
  const lines = failures.map(({ place, message }) => explain("", { place, message }))
  const message = `no host can be used: ${[...new Set(lines)].join("; ")}`
  const remedy = [...new Set(failures.flatMap(({ remedy }) => remedy ?? []))].join("\n")
  const mayPass = failures.some(({ _tag }) => _tag === "Transient")
  return mayPass ? new Transient({ message, remedy }) : new Blocked({ message, remedy })
}
