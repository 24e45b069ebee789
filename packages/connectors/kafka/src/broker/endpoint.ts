import {
  type Address,
  addressOf,
  type EndpointReport,
  type Failure,
  formatAddress,
  millisOf,
  type ServeRequest,
  tokenMatcher,
  type Warning,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { KafkaConfig, KafkaResource, TopicBinding } from "../config.js"
import type { Format } from "../formats/format.js"
import { Coordinator } from "../groups/coordinator.js"
import { Offsets } from "../groups/offsets.js"
import type { Registry } from "../registry/registry.js"
import { type Encoded, SegmentCache } from "./segment-cache.js"
import { Topic, type TopicPartition } from "./topic.js"

const CACHE_BYTES = 64 * 1024 * 1024

/** The connection that a request came on. */
export interface Caller {
  readonly id: number
  /** Where it reached us. */
  readonly local: Address
  readonly remoteHost: string
  readonly closed: AbortSignal
  readonly maxResponseBytes: number
  fetches: number
}

export type Run = <A>(effect: Effect.Effect<A, Failure>) => Promise<A>

/** All that one task serves: what its token opens. */
export class Endpoint {
  readonly name: string
  readonly config: KafkaConfig
  readonly topics: ReadonlyMap<string, Topic>
  readonly coordinator: Coordinator
  private readonly cache = new SegmentCache(CACHE_BYTES)

  constructor(
    { task, config, bindings, logs, state, commit }: ServeRequest<KafkaConfig, KafkaResource>,
    readonly registry: Registry,
    formatOf: (topic: string, binding: TopicBinding) => Format,
    readonly run: Run,
  ) {
    this.name = task
    this.config = config
    this.topics = new Map(
      bindings.map((binding, index) => {
        const [name = ""] = binding.path
        return [
          name,
          new Topic(
            name,
            binding,
            logs[index] ?? [],
            formatOf(name, binding),
            (fault) => void this.raise("unencodable records", fault).catch(() => {}),
          ),
        ]
      }),
    )
    const offsets = new Offsets(
      state,
      () => run(commit),
      (topic, index) => this.partition(topic, index),
    )
    const retention = millisOf(config.offsetRetention)
    this.coordinator = new Coordinator(offsets, retention, (warning) => this.raise("expired offsets", warning))
  }

  get isOpen(): boolean {
    return this.config.token === undefined
  }

  admits(password: string): boolean {
    const { token } = this.config
    return token === undefined || tokenMatcher(Redacted.value(token))(password)
  }

  partition(topic: string, index: number): TopicPartition | undefined {
    return this.topics.get(topic)?.partitions[index]
  }

  /** The first segment that ends after `offset`; an empty one if all that followed is gone. */
  segmentAt({ topic, index, log }: TopicPartition, offset: number): Promise<Encoded & { readonly end: number }> {
    return this.run(
      Effect.gen(this, function* () {
        const { end } = log
        const segment = yield* log.segmentAt(offset)
        if (segment === undefined) return { end, batches: [], faults: [], isReduced: false }
        const key = `${topic.binding.index} ${index} ${segment.version}`
        const encoded = this.cache.get(key) ?? topic.encode(yield* segment.read, this.config.deletions)
        this.cache.add(key, encoded)
        return { ...encoded, end: segment.end }
      }),
    )
  }

  /** Lets go of the readers that are gone. */
  async expire(): Promise<void> {
    for (const { partitions } of this.topics.values()) for (const { holds } of partitions) holds.expire()
    await this.coordinator.expire()
  }

  /** It fails only if the store does, which stops the task by way of its next commit. */
  private raise(topic: string, warning: Warning): Promise<void> {
    return this.run(Warnings.raise(topic, warning))
  }

  warn(text: string): void {
    void this.run(Effect.logWarning(`${this.name}: ${text}`))
  }

  report(): EndpointReport {
    const { listen, advertise = listen, registryListen, format, tls } = this.config
    const address = addressOf(advertise)
    const registry = formatAddress({ ...address, port: addressOf(registryListen ?? advertise).port })
    return {
      address: formatAddress(address),
      registryUrl: format === "avro" ? `${tls ? "https" : "http"}://${registry}` : null,
      tls: tls !== undefined,
      username: this.isOpen ? null : this.name,
      format,
      topics: [...this.topics.values()].map(({ name, binding, partitions, fault }) => ({
        name,
        collection: binding.collection.name,
        partitions: partitions.length,
        records: partitions.reduce((sum, { log }) => sum + log.end - log.start, 0),
        fault,
      })),
      groups: this.coordinator.report(),
    }
  }
}
