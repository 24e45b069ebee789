import type { ConnectionOptions } from "node:tls"
import { Blocked, type Failure, messageOf, readPem } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { parse, toClientConfig } from "pg-connection-string"
import { type ConnectionConfig, SSL_MODES } from "./options.js"

/** A server to connect to. `place` names it in messages, without the password. */
export interface Endpoint {
  readonly place: string
  readonly client: pg.ClientConfig
  /** Where the `sslmode` leaves a choice, the other way to try. */
  readonly fallback?: pg.ClientConfig["ssl"]
}

const invalidUrl = (message: string): Blocked =>
  new Blocked({
    message,
    remedy:
      "Write it as postgres://user:password@host:port/database, percent-encoding signs such as @ / # in each part.",
  })

/** Works out how to reach the server, and opens the tunnel if there is one. */
export const endpointOf = (
  config: ConnectionConfig,
  defaultPort = 5432,
): Effect.Effect<Endpoint, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const url = config.url === undefined ? `postgres://${config.address}` : Redacted.value(config.url)
    if (!/^postgres(?:ql)?:\/\//.test(url)) return yield* invalidUrl("the URL does not start with postgres://")
    const endpoint = yield* Effect.try({
      try: () => directEndpoint(url, config, defaultPort),
      catch: (error) => {
        if (error instanceof Blocked) return error
        // Only a file's error is safe to quote: the parser's own may hold the URL.
        if (error instanceof Error && "path" in error)
          return new Blocked({ message: messageOf(error), remedy: "Correct the certificate's path." })
        return config.url === undefined
          ? new Blocked({ message: "the address is not valid", remedy: "Write it as host or host:port." })
          : invalidUrl("the URL is not valid")
      },
    })
    if (config.tunnel === undefined) return endpoint
    const { openTunnel } = yield* Effect.promise(() => import("./tunnel.js"))
    return { ...endpoint, client: { ...endpoint.client, stream: yield* openTunnel(config.tunnel) } }
  })

function directEndpoint(url: string, config: ConnectionConfig, defaultPort: number): Endpoint {
  // The parser would judge the URL's sslmode without knowing of a CA that the config gives.
  const [, urlMode] = /[?&]sslmode=([^&]*)/.exec(url) ?? []
  const parsed = toClientConfig(parse(url.replace(/(?<=[?&])sslmode=[^&]*&?/, ""), { useLibpqCompat: true }))
  const { sslrootcert, user = parsed.user, database = parsed.database } = config
  const host = parsed.host?.replace(/^\[(.*)\]$/, "$1")
  const port = parsed.port ?? (config.url === undefined || defaultPort !== 5432 ? defaultPort : undefined)
  const password = config.password === undefined ? parsed.password : Redacted.value(config.password)
  const files: ConnectionOptions = {
    ...(typeof parsed.ssl === "object" && parsed.ssl),
    ...(sslrootcert && { ca: readPem(sslrootcert) }),
  }
  const usual = files.ca !== undefined || parsed.ssl === true ? "verify-full" : "prefer"
  const mode = host?.startsWith("/") ? "disable" : (config.sslmode ?? urlMode ?? process.env.PGSSLMODE ?? usual)
  const [ssl, fallback] = tlsChoices(mode, files)
  return {
    place: `${parsed.host || "localhost"}:${port ?? defaultPort}/${database ?? ""}`,
    fallback,
    client: {
      application_name: "tailrace",
      keepAlive: true,
      keepAliveInitialDelayMillis: 15_000,
      connectionTimeoutMillis: 15_000,
      ...parsed,
      ...{ host, port, user, password, database, ssl },
    },
  }
}

/** As in libpq, a CA that is given is checked even by `require`. */
function tlsChoices(mode: string, files: ConnectionOptions): Array<pg.ClientConfig["ssl"]> {
  const anyName = { ...files, rejectUnauthorized: true, checkServerIdentity: () => undefined }
  const encrypted = files.ca === undefined ? { ...files, rejectUnauthorized: false } : anyName
  switch (mode) {
    case "disable":
      return [false]
    case "allow":
      return [false, encrypted]
    case "prefer":
      return [encrypted, false]
    case "require":
      return [encrypted]
    case "verify-ca":
      if (files.ca !== undefined) return [anyName]
      throw new Blocked({ message: "sslmode verify-ca needs a CA", remedy: "Give sslrootcert, or use verify-full." })
    case "verify-full":
      return [{ ...files, rejectUnauthorized: true }]
    default:
      throw new Blocked({ message: "the sslmode is not valid", remedy: `Use one of ${SSL_MODES.join(", ")}.` })
  }
}
