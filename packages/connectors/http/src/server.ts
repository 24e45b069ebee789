import { once } from "node:events"
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { addressOf, type Failure, formatAddress, listenFailure, messageOf, millisOf } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type { IngestConfig } from "./config.js"
import type { Receiver } from "./receiver.js"

/** How long the last answers get to leave when the server stops. */
const FAREWELL_MILLIS = 1000

/** Serves until the scope closes, and gives the URL. */
export const serve = (config: IngestConfig, receiver: Receiver): Effect.Effect<string, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const timeout = Math.ceil(millisOf(config.requestTimeout))
    const server = createServer({
      requestTimeout: timeout,
      headersTimeout: timeout,
      keepAliveTimeout: Math.ceil(millisOf(config.idleTimeout)),
      connectionsCheckingInterval: Math.ceil(Math.min(timeout / 4, 1000)),
    })
    server.maxConnections = config.maxConnections

    // Effect's own HTTP layer costs more for each request than all the rest together.
    const log = Runtime.runFork(yield* Effect.runtime())
    server.on("request", (request, response) => {
      if (allowOrigin(config.allowedCorsOrigins, request, response)) return
      receiver.answer(request).then(
        ({ status, headers, contentType, body, warning }) => {
          if (warning !== undefined) log(Effect.logWarning(warning))
          const closing = server.listening ? undefined : { connection: "close" }
          response
            .writeHead(status, {
              "content-type": contentType,
              "content-length": Buffer.byteLength(body),
              ...headers,
              ...closing,
            })
            .end(body)
        },
        (error: unknown) => {
          log(Effect.logError(`a request could not be answered: ${messageOf(error)}`))
          response.writeHead(500, { connection: "close" }).end()
        },
      )
    })

    const { host, port } = addressOf(config.listen)
    yield* Effect.acquireRelease(
      Effect.tryPromise({
        try: () => once(server.listen(port, host), "listening"),
        catch: (cause) => listenFailure(config.listen, cause),
      }),
      () => Effect.promise(() => stop(server)),
    )
    const { address, port: bound } = server.address() as AddressInfo
    return `http://${formatAddress({ host: address, port: bound })}`
  })

/** Tells a browser whether its page may post here. True if the request asked only that, and has been answered. */
function allowOrigin(
  origins: ReadonlyArray<string>,
  { method, headers }: IncomingMessage,
  response: ServerResponse,
): boolean {
  if (origins.length === 0) return false
  const { origin, "access-control-request-headers": asked } = headers
  response.setHeader("vary", "Origin, Access-Control-Request-Headers")
  if (origin !== undefined && (origins.includes("*") || origins.includes(origin)))
    response.setHeader("access-control-allow-origin", origin)
  if (method !== "OPTIONS" || "webhook-request-origin" in headers) return false
  response
    .writeHead(204, {
      "access-control-allow-methods": "POST, PUT",
      ...(asked && { "access-control-allow-headers": asked }),
    })
    .end()
  return true
}

async function stop(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), FAREWELL_MILLIS)
  await once(server.close(), "close")
  clearTimeout(timer)
}
