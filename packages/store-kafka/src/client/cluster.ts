import { setTimeout as sleep } from "node:timers/promises"
import { type Connection, findCoordinatorV4, metadataV9 } from "@platformatic/kafka"
import { Transient } from "@tailrace/pipeline"
import type { Address, Broker } from "../address.js"
import { Connections } from "./connections.js"
import { codeOf, kafkaFailure, refusalIn } from "./errors.js"

/** What a request is about, which decides the broker that it goes to. */
export type Route =
  | { readonly topic: string; readonly partition: number }
  | { readonly group: string }
  | { readonly transactionalId: string }
  | { readonly any: string }

/** Long enough for an election, or for a new cluster to make its internal topics. */
const PATIENCE_MILLIS = 20_000
/** A new topic takes a moment to reach every broker. */
const UNKNOWN_TOPIC_PATIENCE_MILLIS = 3000

function subjectOf(route: Route): string {
  if ("topic" in route) return `the topic ${route.topic}`
  if ("group" in route) return `the group ${route.group}`
  return "any" in route ? route.any : `the transactional id ${route.transactionalId}`
}

const keyOf = (route: Route): string => `${subjectOf(route)} ${"topic" in route ? route.partition : ""}`

/** Sends each request to the broker that is in charge of it. */
export class Cluster {
  private readonly connections: Connections
  private readonly inCharge = new Map<string, Broker>()
  /** The last that answered comes first. */
  private brokers: ReadonlyArray<Broker>
  isClosed = false

  constructor(readonly address: Address) {
    this.connections = new Connections(address)
    this.brokers = address.brokers
  }

  /**
   * Tries again while the broker answers that it is not ready or not in charge. A request that got no answer is never
   * sent again, since it might yet arrive after the next. It throws a `Failure`.
   */
  async call<A>(route: Route, request: (connection: Connection) => Promise<A>): Promise<A> {
    const startedAt = performance.now()
    for (let pause = 1; ; pause = Math.min(500, pause * 1.5)) {
      try {
        if ("any" in route) return await this.onAnyBroker(request)
        return await this.connections.use(await this.find(route), request)
      } catch (error) {
        const code = codeOf(error)
        // A coordinator that is just fencing an id has no better answer for its holder. Asked again, it tells the outcome.
        const isBusy =
          code === "CONCURRENT_TRANSACTIONS" || (code === "UNKNOWN_SERVER_ERROR" && "transactionalId" in route)
        const mayPass = isBusy || refusalIn(error)?.canRetry === true || error === LEADERLESS
        if (code === undefined || (mayPass && !isBusy)) this.inCharge.clear()
        const patience = code === "UNKNOWN_TOPIC_OR_PARTITION" ? UNKNOWN_TOPIC_PATIENCE_MILLIS : PATIENCE_MILLIS
        if (!mayPass || this.isClosed || performance.now() - startedAt > patience)
          throw kafkaFailure(this.address, subjectOf(route), error)
        await sleep(pause)
      }
    }
  }

  /** The leader that a partition last had, for putting those of one broker into one request. */
  leaderOf(route: Route): string {
    const leader = this.inCharge.get(keyOf(route))
    return leader === undefined ? keyOf(route) : `${leader.host}:${leader.port}`
  }

  close(): void {
    this.isClosed = true
    this.connections.close()
  }

  private async find(route: Exclude<Route, { any: string }>): Promise<Broker> {
    const found = this.inCharge.get(keyOf(route)) ?? (await this.lookUp(route))
    if (found === undefined) throw LEADERLESS
    this.inCharge.set(keyOf(route), found)
    return found
  }

  private async lookUp(route: Exclude<Route, { any: string }>): Promise<Broker | undefined> {
    if (!("topic" in route)) {
      const [type, key] = "group" in route ? [0, route.group] : [1, route.transactionalId]
      return (await this.onAnyBroker((broker) => findCoordinatorV4.api.async(broker, type, [key]))).coordinators[0]
    }
    const { brokers, topics } = await this.onAnyBroker((broker) => metadataV9.api.async(broker, [route.topic], false))
    this.brokers = [...brokers, ...this.address.brokers]
    const leader = topics[0]?.partitions.find(({ partitionIndex }) => partitionIndex === route.partition)?.leaderId
    return brokers.find(({ nodeId }) => nodeId === leader)
  }

  /** Only for requests that may be repeated. */
  private async onAnyBroker<A>(request: (connection: Connection) => Promise<A>): Promise<A> {
    let first: unknown
    for (const broker of this.brokers) {
      try {
        const answer = await this.connections.use(broker, request)
        this.brokers = [broker, ...this.brokers.filter((other) => other !== broker)]
        return answer
      } catch (error) {
        if (codeOf(error) !== undefined) throw error
        first ??= error
      }
    }
    throw first
  }
}

const LEADERLESS = new Transient({
  message: "one of the store's partitions has no leader",
  remedy: "Check that the brokers are running.",
})
