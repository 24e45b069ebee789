import {
  addPartitionsToTxnV3,
  endTxnV3,
  initProducerIdV4,
  type MessageRecord,
  NumericMap,
  produceV9,
} from "@platformatic/kafka"
import { Blocked } from "@tailrace/pipeline"
import type { Cluster } from "./cluster.js"
import { codeOf, refusalIn } from "./errors.js"
import type { Partition } from "./partition.js"
import { type KafkaRecord, MAX_RECORD_BYTES, PART_HEADER } from "./records.js"

/** It is halved until the broker allows it, which by default is at 15 minutes. */
const TIMEOUT_MILLIS = 16 * 15 * 60_000
const ALL_REPLICAS = -1
const RECORD_OVERHEAD = 32

export interface Outgoing extends KafkaRecord {
  readonly to: Partition
  /** Is given the record's position. */
  readonly receipt?: { position: number }
}

interface Identity {
  readonly transactionalId: string
  readonly producerId: bigint
  readonly producerEpoch: number
  readonly timeoutMillis: number
}

const nameOf = ({ topic, partition }: Partition): string => `${topic}:${partition}`

/**
 * Writes records, in transactions if it has an id. After any failure it is of no more use: only opening it again
 * settles what became of the transaction, and it never does so by itself, since that would fence a rightful owner.
 */
export class Producer {
  private readonly sequences = new NumericMap()
  private readonly lastSent = new Map<string, number>()
  private readonly enrolled = new Set<string>()
  private begunAt = 0
  private activeAt = 0

  private constructor(
    private readonly cluster: Cluster,
    private readonly identity?: Identity,
  ) {}

  static plain(cluster: Cluster): Producer {
    return new Producer(cluster)
  }

  /** Fences every earlier holder of the id, and waits until its last transaction has been committed or aborted. */
  static async open(cluster: Cluster, transactionalId: string, timeoutMillis = TIMEOUT_MILLIS): Promise<Producer> {
    try {
      const { producerId, producerEpoch } = await cluster.call({ transactionalId }, (coordinator) =>
        initProducerIdV4.api.async(coordinator, transactionalId, timeoutMillis, -1n, -1),
      )
      return new Producer(cluster, { transactionalId, producerId, producerEpoch, timeoutMillis })
    } catch (error) {
      if (codeOf(error) !== "INVALID_TRANSACTION_TIMEOUT" || timeoutMillis < 10_000) throw error
      return Producer.open(cluster, transactionalId, Math.floor(timeoutMillis / 2))
    }
  }

  /** Keeps each partition's order. Calls must not overlap. */
  async send(records: ReadonlyArray<Outgoing>): Promise<void> {
    const queues = [...groupBy(records, ({ to }) => nameOf(to)).values()].map(intoBatches)
    if (this.enrolled.size === 0) [this.begunAt, this.activeAt] = [performance.now(), performance.now()]
    this.checkTime()
    await this.enroll(queues.map((batches) => batches[0]?.[0]?.to as Partition))
    for (let round = 0; queues.some((batches) => round < batches.length); round++) {
      const batches = queues.flatMap((all) => all.slice(round, round + 1))
      const byLeader = groupBy(batches, ([first]) => this.cluster.leaderOf((first as Outgoing).to))
      await Promise.all([...byLeader.values()].map((together) => this.produce(together)))
    }
  }

  /** The position after the last record that was sent there. */
  endOf(partition: Partition): number {
    return (this.lastSent.get(nameOf(partition)) ?? -1) + 1
  }

  /** A commit is answered a moment before readers see it, so it also waits for that in the partitions named. */
  async commit(awaited: ReadonlyArray<Partition>): Promise<void> {
    const { transactionalId, producerId, producerEpoch } = this.identity as Identity
    this.checkTime()
    await this.cluster.call({ transactionalId }, (coordinator) =>
      endTxnV3.api.async(coordinator, transactionalId, producerId, producerEpoch, true),
    )
    const written = awaited.filter((partition) => this.enrolled.has(nameOf(partition)))
    this.enrolled.clear()
    await Promise.all(written.map((partition) => partition.awaitBeyond(this.endOf(partition))))
  }

  /** The broker would abort it, and every later attempt too. A process that only stood still is fenced, and no more. */
  private checkTime(): void {
    const [now, limit = Number.POSITIVE_INFINITY] = [performance.now(), this.identity?.timeoutMillis]
    const hasStoodStill = now - this.activeAt > limit / 2
    this.activeAt = now
    if (now - this.begunAt < limit * 0.95 || hasStoodStill) return
    throw new Blocked({
      place: this.cluster.address.place,
      message: `one transaction needs more than the ${Math.round(limit / 1000)} s that Kafka allows`,
      remedy: "Raise the brokers' transaction.max.timeout.ms, or run tailrace backfill to pass over the transaction.",
    })
  }

  private async enroll(partitions: ReadonlyArray<Partition>): Promise<void> {
    const { identity } = this
    const added = partitions.filter((partition) => !this.enrolled.has(nameOf(partition)))
    if (identity === undefined || added.length === 0) return
    const topics = [...groupBy(added, ({ topic }) => topic)].map(([name, all]) => ({
      name,
      partitions: all.map(({ partition }) => partition),
    }))
    await this.cluster.call(identity, (coordinator) =>
      addPartitionsToTxnV3.api.async(coordinator, [{ ...identity, verifyOnly: false, topics }]),
    )
    for (const partition of added) this.enrolled.add(nameOf(partition))
  }

  /** One batch for each of some partitions. The broker knows a batch that comes twice by its sequence number. */
  private async produce(batches: ReadonlyArray<ReadonlyArray<Outgoing>>): Promise<void> {
    const options = { ...this.identity, sequences: this.sequences }
    const messages = batches.flat().map(toMessage)
    const response = await this.cluster.call(batches[0]?.[0]?.to as Partition, (leader) =>
      produceV9.api.async(leader, ALL_REPLICAS, 20_000, messages, options).catch((error: unknown) => {
        if (batches.length === 1 || !refusalIn(error)?.canRetry) throw error
      }),
    )
    // They may no longer have one leader.
    if (typeof response !== "object") return void (await Promise.all(batches.map((batch) => this.produce([batch]))))
    for (const batch of batches) {
      const { to } = batch[0] as Outgoing
      const results = response.responses.find(({ name }) => name === to.topic)?.partitionResponses
      const base = Number(results?.find(({ index }) => index === to.partition)?.baseOffset)
      for (const [index, { receipt }] of batch.entries()) if (receipt) receipt.position = base + index
      this.lastSent.set(nameOf(to), base + batch.length - 1)
      if (this.identity)
        this.sequences.set(nameOf(to), (this.sequences.getWithDefault(nameOf(to), 0) + batch.length) % 2 ** 31)
    }
  }
}

const toMessage = ({ to, key, value, part }: Outgoing): MessageRecord => ({
  topic: to.topic,
  partition: to.partition,
  value: value as Buffer,
  ...(key !== null && { key: Buffer.from(key) }),
  ...(part && { headers: new Map([[PART_HEADER, Buffer.from(part.join("/"))]]) }),
})

function intoBatches(records: ReadonlyArray<Outgoing>): Array<Array<Outgoing>> {
  const batches: Array<Array<Outgoing>> = []
  let bytes = Number.POSITIVE_INFINITY
  for (const record of records) {
    const size = Buffer.byteLength(record.key ?? "") + (record.value?.length ?? 0) + RECORD_OVERHEAD
    bytes += size
    if (bytes > MAX_RECORD_BYTES) {
      batches.push([])
      bytes = size
    }
    batches.at(-1)?.push(record)
  }
  return batches
}

function groupBy<Item>(items: ReadonlyArray<Item>, keyOf: (item: Item) => string): Map<string, Array<Item>> {
  const groups = new Map<string, Array<Item>>()
  for (const item of items) {
    const key = keyOf(item)
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item])
  }
  return groups
}
