import { isIP } from "node:net"
import type { Connection } from "@platformatic/kafka"
import type { Address, Broker } from "../address.js"
import { codeOf, isRefusedLogin } from "./errors.js"
import { VersionedConnection } from "./versioned-connection.js"

const MAX_IDLE_A_BROKER = 8

/** The broker could not be reached, so the request was not sent, and may safely be sent to another. */
export class NotSent extends Error {
  constructor(
    readonly broker: Broker,
    cause: unknown,
  ) {
    super("the request was not sent", { cause })
  }
}

/** A broker answers a connection's requests one by one, and some wait for seconds, so each gets one to itself. */
export class Connections {
  private readonly idle = new Map<string, Array<Connection>>()
  private readonly all = new Set<Connection>()
  private isClosed = false

  constructor(private readonly address: Address) {}

  async use<A>(broker: Broker, request: (connection: Connection) => Promise<A>): Promise<A> {
    const name = `${broker.host}:${broker.port}`
    const idle = this.idle.get(name) ?? []
    this.idle.set(name, idle)
    let connection = idle.pop()
    for (; connection !== undefined && !connection.isConnected(); connection = idle.pop()) this.discard(connection)
    connection ??= await this.connect(broker)
    let isSound = true
    try {
      return await request(connection)
    } catch (error) {
      isSound = codeOf(error) !== undefined
      throw error
    } finally {
      if (isSound && idle.length < MAX_IDLE_A_BROKER) idle.push(connection)
      else this.discard(connection)
    }
  }

  close(): void {
    this.isClosed = true
    for (const connection of this.all) this.discard(connection)
  }

  private async connect(broker: Broker): Promise<Connection> {
    const { host, port } = broker
    if (this.isClosed) throw new Error("the store is closed")
    const { place, tls, sasl } = this.address
    const connection = new VersionedConnection("tailrace", {
      connectTimeout: 10_000,
      ...(tls && { tls, tlsServerName: isIP(host) === 0 }),
      ...(sasl && { sasl }),
    })
    // The request that it breaks reports it.
    connection.on("error", () => {})
    this.all.add(connection)
    try {
      await connection.connect(host, port)
      await connection.learnVersions(place)
      return connection
    } catch (error) {
      this.discard(connection)
      throw codeOf(error) !== undefined || isRefusedLogin(error) ? error : new NotSent(broker, error)
    }
  }

  private discard(connection: Connection): void {
    this.all.delete(connection)
    connection.close(() => {})
    connection.socket?.destroy()
  }
}
