import { once } from "node:events"
import { createServer, type Server, type Socket } from "node:net"
import { createServer as createTlsServer } from "node:tls"
import { type Address, Blocked, type Failure, formatAddress, isFailure, listenFailure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Endpoint } from "../broker/endpoint.js"
import { registryServer } from "../registry/http.js"
import { Connection } from "./connection.js"
import { Directory } from "./directory.js"
import { readBytes } from "./frames.js"

const MAX_CONNECTIONS = 1024
/** How long a client gets to authenticate, and a registry's client for all that it does. */
const HANDSHAKE_MILLIS = 10_000
const IDLE_MILLIS = 600_000

export interface Pem {
  readonly cert: string
  readonly key: string
}

export type Role = "brokers" | "registries"

/** A port, which speaks both Kafka's protocol and the registry's HTTP, for every endpoint that names it. */
class Listener {
  readonly brokers = new Directory()
  readonly registries = new Directory()
  readonly listening: Promise<unknown>
  users = 0
  private readonly server: Server
  private readonly sockets = new Map<Socket, Connection | undefined>()
  private readonly http = registryServer((user, password) => this.registries.open(user, password)?.registry)

  constructor(
    { host, port }: Address,
    readonly pem: Pem | undefined,
  ) {
    const accept = (socket: Socket): void => void this.accept(socket)
    this.server = pem
      ? createTlsServer({ ...pem, handshakeTimeout: HANDSHAKE_MILLIS }, accept).on("tlsClientError", (_, socket) =>
          socket.destroy(),
        )
      : createServer(accept)
    this.server.maxConnections = MAX_CONNECTIONS
    // Once it listens, an error is one connection that could not be accepted.
    this.server.on("error", () => {})
    this.listening = once(this.server.listen(port, host), "listening")
  }

  dismiss(endpoint: Endpoint): void {
    for (const [socket, connection] of this.sockets) if (connection?.endpoint === endpoint) socket.destroy()
  }

  close(): void {
    this.server.close()
    for (const socket of this.sockets.keys()) socket.destroy()
  }

  private async accept(socket: Socket): Promise<void> {
    const timer = setTimeout(() => this.sockets.get(socket)?.endpoint ?? socket.destroy(), HANDSHAKE_MILLIS)
    this.sockets.set(socket, undefined)
    socket.setNoDelay(true).setTimeout(IDLE_MILLIS, () => socket.destroy())
    socket.on("error", () => socket.destroy())
    socket.once("close", () => {
      clearTimeout(timer)
      this.sockets.delete(socket)
    })
    const opening = await readBytes(socket, 4)
    if (opening === undefined || socket.destroyed) return void socket.destroy()
    socket.unshift(opening)
    // As a frame's length, these would be a gigabyte or more.
    if (/^(?:GET |POST|PUT |HEAD|DELE)/.test(opening.toString("latin1"))) {
      this.http.emit("connection", socket)
      return void socket.resume()
    }
    const connection = new Connection(socket, this.brokers)
    this.sockets.set(socket, connection)
    await connection.serve()
  }
}

const listeners = new Map<string, Listener>()

/** Serves an endpoint at an address until the scope closes. */
export const listen = (
  endpoint: Endpoint,
  role: Role,
  address: Address,
  pem: Pem | undefined,
): Effect.Effect<void, Failure, Scope.Scope> => {
  const place = formatAddress(address)
  const join = (): Listener => {
    const listener = listeners.get(place) ?? new Listener(address, pem)
    if (listener.pem?.cert !== pem?.cert) {
      const remedy = "Give both the same tls, or each an address of its own."
      throw new Blocked({ place, message: "another endpoint listens here with other TLS settings", remedy })
    }
    listeners.set(place, listener)
    listener.users++
    listener[role].add(endpoint)
    return listener
  }
  const leave = (listener: Listener): void => {
    listener[role].remove(endpoint)
    listener.dismiss(endpoint)
    if (--listener.users > 0) return
    listeners.delete(place)
    listener.close()
  }
  const failure = (cause: unknown): Failure => (isFailure(cause) ? cause : listenFailure(place, cause))
  return Effect.acquireRelease(Effect.try({ try: join, catch: failure }), (listener) =>
    Effect.sync(() => leave(listener)),
  ).pipe(
    Effect.flatMap(({ listening }) =>
      Effect.uninterruptible(Effect.tryPromise({ try: () => listening, catch: failure })),
    ),
  )
}
