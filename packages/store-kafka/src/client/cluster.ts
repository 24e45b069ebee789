import { setTimeout as sleep } from "node:timers/promises"
import { type Connection, findCoordinatorV4, metadataV9 } from "@platformatic/kafka"
import { isFailure, Transient } from "@tailrace/pipeline"
import type { Address, Broker } from "../address.js"
import { Connections, NotSent } from "./connections.js"
import { codeOf, kafkaFailure, refusalIn } from "./errors.js"

/** What a request is about, which decides the broker that it goes to. */
export type Route =
  | { readonly topic: string; readonly partition: number }
  | { readonly group: string }
  | { readonly transactionalId: string }
  /** With ZooKeeper, only the controller creates and deletes topics. Without, any broker stands in for it. */
  | { readonly controller: string }
  | { readonly any: string }

/** Long enough for an election, or for a new cluster to make its internal topics. */
const PATIENCE_MILLIS = 20_000
/** The others take over from a dead broker once its session has expired, after 9 to 18 seconds by default. */
const DEAD_BROKER_PATIENCE_MILLIS = 60_000
/** A new topic takes a moment to reach every broker. */
const UNKNOWN_TOPIC_PATIENCE_MILLIS = 3000

function subjectOf(route: Route): string {
  if ("topic" in route) return `the topic ${route.topic}`
  if ("group" in route) return `the group ${route.group}`
  if ("controller" in route) return route.controller
  return "any" in route ? route.any : `the transactional id ${route.transactionalId}`
}

const keyOf = (route: Route): string =>
  "controller" in route ? "the controller" : `${subjectOf(route)} ${"topic" in route ? route.partition : ""}`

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
   * Tries again while the broker answers that it is not ready or not in charge, or is down while others are up. A
   * request that got no answer is never sent again, since it might yet arrive after the next. It throws a `Failure`.
   */
  async call<A>(route: Route, request: (connection: Connection) => Promise<A>): Promise<A> {
    const startedAt = performance.now()
    let awaitsElection = false
    for (let pause = 1; ; pause = Math.min(500, pause * 1.5)) {
      try {
        if ("any" in route) return await this.onAnyBroker(request)
        return await this.connections.use(await this.find(route), request)
      } catch (error) {
        const code = codeOf(error)
        // A coordinator that is just fencing an id has no better answer for its holder. Asked again, it tells the outcome.
        const isBusy =
          code === "CONCURRENT_TRANSACTIONS" || (code === "UNKNOWN_SERVER_ERROR" && "transactionalId" in route)
        const isDown = error instanceof NotSent && !("any" in route) && (await this.isAnotherUp(error.broker))
        awaitsElection ||= isDown
        const mayPass = isBusy || isDown || refusalIn(error)?.canRetry === true || error === LEADERLESS
        if (code === undefined || (mayPass && !isBusy)) this.inCharge.clear()
        const usual = code === "UNKNOWN_TOPIC_OR_PARTITION" ? UNKNOWN_TOPIC_PATIENCE_MILLIS : PATIENCE_MILLIS
        const patience = awaitsElection ? DEAD_BROKER_PATIENCE_MILLIS : usual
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
    if ("controller" in route) {
      const { brokers, controllerId } = await this.metadata([])
      return brokers.find(({ nodeId }) => nodeId === controllerId)
    }
    if (!("topic" in route)) {
      const [type, key] = "group" in route ? [0, route.group] : [1, route.transactionalId]
      return (await this.onAnyBroker((broker) => findCoordinatorV4.api.async(broker, type, [key]))).coordinators[0]
    }
    const { brokers, topics } = await this.metadata([route.topic])
    const leader = topics[0]?.partitions.find(({ partitionIndex }) => partitionIndex === route.partition)?.leaderId
    return brokers.find(({ nodeId }) => nodeId === leader)
  }

  private async metadata(topics: Array<string>): Promise<metadataV9.MetadataResponse> {
    const answer = await this.onAnyBroker((broker) => metadataV9.api.async(broker, topics, false))
    this.brokers = [...answer.brokers, ...this.address.brokers]
    return answer
  }

  /** If no advertised address can be reached, they are wrong or all are down, and no election would help. */
  private async isAnotherUp(down: Broker): Promise<boolean> {
    try {
      const others = (await this.metadata([])).brokers.filter(
        ({ host, port }) => host !== down.host || port !== down.port,
      )
      return await Promise.any(others.map((broker) => this.connections.use(broker, async () => true)))
    } catch {
      return false
    }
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
        if (codeOf(error) !== undefined || isFailure(error)) throw error
        first ??= error
      }
    }
    throw first
  }
}

const LEADERLESS = new Transient({
  message: "one of the store's partitions has no leader, or the cluster has no controller",
  remedy: "Check that the brokers are running.",
})
