import { userInfo } from "node:os"
import type { Duplex } from "node:stream"
import { Blocked, type Failure, guard } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { type AuthenticationRules, authenticationRulesOf } from "./authentication.js"
import { type Parameters, parseConnectionString } from "./connection-string.js"
import { type Host, hostsOf, isSocket, SOCKET_FOLDERS } from "./hosts.js"
import type { ConnectionConfig } from "./options.js"
import { type ResolvedParameters, resolveParameters, type SESSION_KINDS } from "./parameters.js"
import { passwordFromFile } from "./password-file.js"
import { type Tls, tlsOf } from "./tls.js"

/** The servers to try, and how. */
export interface Endpoint {
  /** Names it in messages, without the password. */
  readonly place: string
  readonly hosts: ReadonlyArray<Host>
  /** Of its hosts, the first of this kind is used. */
  readonly wanted: (typeof SESSION_KINDS)[number]
  readonly isShuffled: boolean
  /** What the startup message says. */
  readonly client: pg.ClientConfig
  readonly tls: Tls | undefined
  readonly authentication: AuthenticationRules
  /** For each host. */
  readonly timeoutMillis: number
  readonly keepAliveMillis: number | undefined
  readonly tunnel?: (host: string, port: number) => Duplex
  /** It throws `Blocked` if there is none. */
  passwordFor(host: Host): string
  placeOf(host: Host): string
}

const POSTGRES_PORT = 5432
const USUAL_TIMEOUT_SECONDS = 15

/** Each connection reads its URL anew, and one warning is enough. */
const warnedOf = new Set<string>()

/** Works out how to reach the server, and opens the tunnel if there is one. */
export const endpointOf = (
  config: ConnectionConfig,
  defaultPort = POSTGRES_PORT,
): Effect.Effect<Endpoint, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const parameters = yield* guard(() => resolveParameters(givenIn(config)))
    // PGPORT is meant for Postgres, and an address has all there is to say.
    if (parameters.inherited.has("port") && (config.url === undefined || defaultPort !== POSTGRES_PORT))
      parameters.values.delete("port")
    const endpoint = yield* guard(() => directEndpoint(parameters, defaultPort))
    for (const name of parameters.ignored.filter((name) => !warnedOf.has(name))) {
      warnedOf.add(name)
      yield* Effect.logWarning(`${endpoint.place}: the connection parameter ${name} has no effect`)
    }
    if (config.tunnel === undefined) return endpoint
    const hosts = endpoint.hosts.filter((host) => !isSocket(host))
    if (hosts.length === 0)
      return yield* new Blocked({ message: "a tunnel cannot lead to a Unix socket", remedy: "Give a host and port." })
    const { openTunnel } = yield* Effect.promise(() => import("./tunnel.js"))
    return { ...endpoint, hosts, tunnel: yield* openTunnel(config.tunnel) }
  })

function givenIn({ url, address = "", user, password, database, sslmode, sslrootcert }: ConnectionConfig): Parameters {
  const given = url === undefined ? parseAddress(address) : parseConnectionString(Redacted.value(url))
  const overrides = { user, password: password && Redacted.value(password), dbname: database, sslmode, sslrootcert }
  for (const [name, value] of Object.entries(overrides)) if (value) given.set(name, value)
  return given
}

function parseAddress(address: string): Parameters {
  try {
    return parseConnectionString(`postgres://${address}`)
  } catch {
    throw new Blocked({ message: "the address is not valid", remedy: "Write it as host or host:port." })
  }
}

function directEndpoint(parameters: ResolvedParameters, defaultPort: number): Endpoint {
  const { values } = parameters
  const hosts = hostsOf(values, defaultPort)
  if (values.has("requirepeer") && hosts.some(isSocket)) {
    const remedy = "Take it out and protect the socket's folder, or connect by TCP with sslmode=verify-full."
    throw new Blocked({ message: "the requirepeer is not supported", remedy })
  }
  const user = values.get("user") ?? systemUser()
  const database = values.get("dbname") ?? user
  const placeOf = (...some: Array<Host>): string =>
    `${some.map(({ name, port }) => `${name}:${port}`).join()}/${values.get("dbname") ?? ""}`
  const seconds = (name: string): number => Number(values.get(name) ?? USUAL_TIMEOUT_SECONDS)
  return {
    ...{ hosts, placeOf },
    place: placeOf(...hosts.filter((host) => !(host.isDefault && isSocket(host)))),
    wanted: (values.get("target_session_attrs") ?? "any") as Endpoint["wanted"],
    isShuffled: values.get("load_balance_hosts") === "random",
    client: {
      ...{ user, database, options: values.get("options") },
      application_name: values.get("application_name") ?? values.get("fallback_application_name") ?? "tailrace",
    },
    // As in libpq, a Unix socket is never encrypted.
    tls: hosts.every(isSocket) ? undefined : tlsOf(parameters),
    authentication: authenticationRulesOf(values),
    timeoutMillis: seconds("connect_timeout") > 0 ? seconds("connect_timeout") * 1000 : Number.POSITIVE_INFINITY,
    keepAliveMillis: seconds("keepalives") === 0 ? undefined : Math.max(0, seconds("keepalives_idle")) * 1000,
    passwordFor: ({ name, port }) =>
      values.get("password") ??
      passwordFromFile(
        [SOCKET_FOLDERS.includes(name) ? "localhost" : name, String(port), database, user],
        values.get("passfile"),
      ),
  }
}

function systemUser(): string {
  try {
    return process.env.USER || userInfo().username
  } catch {
    throw new Blocked({ message: "the URL names no user, and this process has no name", remedy: "Put one in the URL." })
  }
}
