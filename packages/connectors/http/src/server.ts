import { once } from "node:events"
import { createServer, type Server } from "node:http"
import type { AddressInfo } from "node:net"
import * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import { makeHandler } from "@effect/platform-node/NodeHttpServer"
import { toIncomingMessage } from "@effect/platform-node/NodeHttpServerRequest"
import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type IngestConfig, LISTEN, millis } from "./config.js"
import type { Receiver } from "./receiver.js"

/** Longer than the minute for which load balancers keep an idle connection, so that they never reuse a closed one. */
const KEEP_ALIVE_MILLIS = 75_000
/** How long the last answers get to leave when the server stops. */
const FAREWELL_MILLIS = 1000

/** Serves until the scope closes, and gives the URL. */
export const serve = (config: IngestConfig, receiver: Receiver): Effect.Effect<string, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const timeout = millis(config.requestTimeout)
    const server = createServer({
      requestTimeout: timeout,
      headersTimeout: timeout,
      keepAliveTimeout: KEEP_ALIVE_MILLIS,
      connectionsCheckingInterval: Math.ceil(Math.min(timeout / 4, 1000)),
    })
    server.maxConnections = config.maxConnections

    const app = Effect.flatMap(HttpServerRequest, (request) =>
      Effect.flatMap(
        Effect.promise(() => receiver.answer(toIncomingMessage(request))),
        ({ body, warning, headers, ...options }) => {
          const response = HttpServerResponse.uint8Array(body, {
            ...options,
            headers: server.listening ? headers : { ...headers, connection: "close" },
          })
          return warning === undefined ? Effect.succeed(response) : Effect.as(Effect.logWarning(warning), response)
        },
      ),
    )
    const origins = config.allowedCorsOrigins
    const cors = HttpMiddleware.cors({
      allowedOrigins: (origin) => origins.includes("*") || origins.includes(origin),
      allowedMethods: ["POST", "PUT"],
    })
    // The platform's own server also listens for upgrades, and would lose the body of a client that offers HTTP/2.
    const handler = yield* HttpMiddleware.withTracerDisabledWhenEffect(
      makeHandler(origins.length === 0 ? app : cors(app)),
      () => true,
    )
    server.on("request", handler)

    const [, bracketed, host = bracketed ?? "127.0.0.1", port] = LISTEN.exec(config.listen) ?? []
    yield* Effect.acquireRelease(
      Effect.tryPromise({
        try: () => once(server.listen(Number(port), host), "listening"),
        catch: (cause) => listenFailure(config.listen, cause),
      }),
      () => Effect.promise(() => stop(server)),
    )
    const { address, family, port: bound } = server.address() as AddressInfo
    return `http://${family === "IPv6" ? `[${address}]` : address}:${bound}`
  })

async function stop(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), FAREWELL_MILLIS)
  await once(server.close(), "close")
  clearTimeout(timer)
}

function listenFailure(place: string, cause: unknown): Failure {
  const fault = { place, message: `it cannot listen here: ${messageOf(cause)}`, cause }
  return messageOf(cause).includes("EADDRINUSE")
    ? new Transient({ ...fault, remedy: "Stop what has the port, or give listen another." })
    : new Blocked({ ...fault, remedy: "Give listen an address of this machine, and a port that this user may open." })
}
