import { deleteRecordsV2, fetchV12, listOffsetsV7 } from "@platformatic/kafka"
import type { Cluster } from "./cluster.js"
import { codeOf } from "./errors.js"
import { committedIn, type Entry, type Fetched, Joiner } from "./records.js"

const READ_COMMITTED = 1
const [EARLIEST, LATEST] = [-2n, -1n]

/** How long a broker may hold a fetch that finds nothing. */
export const POLL_MILLIS = 10_000

export interface FetchOptions {
  readonly waitMillis?: number
  /** A broker sends at least one batch of records, whatever its size. */
  readonly maxBytes?: number
}

export interface Page<Item> {
  readonly items: ReadonlyArray<Item>
  /** Where to go on. */
  readonly next: number
  /** Nothing more was committed. */
  readonly isLast: boolean
}

/** A position that the partition no longer has, or never had. */
export const isOutOfRange = (error: unknown): boolean => codeOf(error) === "OFFSET_OUT_OF_RANGE"

/** What is committed in one partition. Kafka's offsets are called positions here, to tell them from a journal's. */
export class Partition {
  constructor(
    readonly cluster: Cluster,
    readonly topic: string,
    readonly partition = 0,
  ) {}

  start(): Promise<number> {
    return this.positionAt(EARLIEST)
  }

  /** Where the committed records end. */
  end(): Promise<number> {
    return this.positionAt(LATEST)
  }

  async fetch(from: number, { waitMillis = 0, maxBytes = 2 ** 20 }: FetchOptions = {}): Promise<Page<Fetched>> {
    const { topic, partition } = this
    const wanted = {
      partition,
      fetchOffset: BigInt(from),
      partitionMaxBytes: maxBytes,
      currentLeaderEpoch: -1,
      lastFetchedEpoch: -1,
    }
    const { responses } = await this.cluster.call(this, (leader) =>
      fetchV12.api.async(
        leader,
        waitMillis,
        1,
        maxBytes,
        READ_COMMITTED,
        0,
        -1,
        [{ topicId: topic, partitions: [wanted] }],
        [],
        "",
      ),
    )
    // A broker that is throttling answers with nothing at all.
    const {
      records = [],
      abortedTransactions,
      lastStableOffset = Number.POSITIVE_INFINITY,
    } = responses[0]?.partitions[0] ?? {}
    const last = records.at(-1)
    const next = Math.max(from, last === undefined ? 0 : Number(last.firstOffset) + last.lastOffsetDelta + 1)
    return { items: committedIn(records, abortedTransactions ?? [], from), next, isLast: next >= lastStableOffset }
  }

  /** Whole values: one fetch's worth, and more if that ends within one. */
  async read(from: number, options?: FetchOptions): Promise<Page<Entry>> {
    const joiner = new Joiner()
    const items: Array<Entry> = []
    for (let next = from; ; ) {
      const page = await this.fetch(next, next === from ? options : {})
      for (const record of page.items) {
        const entry = joiner.take(record)
        if (entry !== undefined) items.push(entry)
      }
      next = page.next
      if (joiner.isBetweenValues || page.isLast) return { items, next, isLast: page.isLast }
      const [last] = items.slice(-1)
      if (last !== undefined) return { items, next: last.after, isLast: false }
    }
  }

  /** The last value before `end`. It usually lies just before the marker that ends its transaction. */
  async lastBefore(end: number): Promise<Entry | undefined> {
    const start = end === 0 ? 0 : await this.start()
    for (let [distance, from] = [2, end]; from > start; distance *= 4) {
      from = Math.max(start, end - distance)
      let last: Entry | undefined
      for (let next = from; next < end; ) {
        const page = await this.read(next)
        last = page.items.findLast(({ after }) => after <= end) ?? last
        next = page.next
      }
      if (last !== undefined) return last
    }
    return undefined
  }

  async awaitBeyond(position: number): Promise<void> {
    for (let next = position; next === position; )
      ({ next } = await this.fetch(next, { waitMillis: 1000, maxBytes: 1 }))
  }

  async deleteBefore(position: number): Promise<void> {
    const partitions = [{ partitionIndex: this.partition, offset: BigInt(position) }]
    await this.cluster.call(this, (leader) =>
      deleteRecordsV2.api.async(leader, [{ name: this.topic, partitions }], 20_000),
    )
  }

  private async positionAt(timestamp: bigint): Promise<number> {
    const partitions = [{ partitionIndex: this.partition, currentLeaderEpoch: -1, timestamp }]
    const { topics } = await this.cluster.call(this, (leader) =>
      listOffsetsV7.api.async(leader, -1, READ_COMMITTED, [{ name: this.topic, partitions }]),
    )
    return Number(topics[0]?.partitions[0]?.offset)
  }
}
