import { setImmediate as nextTurn } from "node:timers/promises"
import { Code } from "../protocol/api.js"
import { sizeOf } from "../protocol/codec.js"
import type { RequestOf, ResponseOf } from "../protocol/messages.js"
import { emptyBatch } from "../protocol/record-batch.js"
import type { Caller, Endpoint } from "./endpoint.js"
import type { TopicPartition } from "./topic.js"

const MAX_WAIT_MILLIS = 30_000
/** Other clients and tasks get their turn after this long. */
const TURN_MILLIS = 10

/** One partition's share of a response, which grows while the fetch waits. */
interface Share {
  readonly index: number
  readonly partition: TopicPartition | undefined
  readonly first: number
  /** It starts at the beginning, or where compaction has been held back for some reader. */
  readonly isAccountedFor: boolean
  readonly batches: Array<Buffer>
  /** The offset to go on from. */
  next: number
  room: number
  error: number
}

/** Answers one Fetch request, waiting for records if it asks for that. */
export class Fetch {
  private bytes = 0
  private isFull = false
  private turnEnds = performance.now() + TURN_MILLIS

  constructor(
    private readonly endpoint: Endpoint,
    private readonly request: RequestOf<"fetch">,
    private readonly caller: Caller,
  ) {}

  async answer(): Promise<ResponseOf<"fetch">> {
    const { session, maxWait, minBytes } = this.request
    // No session is ever granted, which tells clients to name all their partitions each time.
    if (session !== 0) return { error: Code.fetchSessionIdNotFound }
    const topics = this.request.topics.map(({ name, partitions }) => ({
      name,
      shares: partitions.map(({ index, offset, maxBytes }): Share => {
        const partition = this.endpoint.partition(name, index)
        const isWithin = partition !== undefined && offset >= partition.log.start && offset <= partition.log.end
        const error = isWithin ? Code.none : partition ? Code.offsetOutOfRange : Code.unknownTopicOrPartition
        const isAccountedFor = isWithin && partition.holds.lease(this.caller.id, offset)
        return { index, partition, isAccountedFor, first: offset, next: offset, room: maxBytes, error, batches: [] }
      }),
    }))
    const all = topics.flatMap(({ shares }) => shares)
    // Each fetch starts at another partition, so that a small limit starves none.
    const turn = this.caller.fetches++ % Math.max(1, all.length)
    const shares = [...all.slice(turn), ...all.slice(0, turn)]
    const deadline = performance.now() + Math.min(maxWait, MAX_WAIT_MILLIS)
    for (;;) {
      await this.fill(shares)
      const isEnough = this.isFull || this.bytes >= minBytes || shares.some(({ error }) => error !== Code.none)
      if (isEnough || performance.now() >= deadline || this.caller.closed.aborted) break
      await this.awaitRecords(shares, deadline)
    }
    return { topics: topics.map(({ name, shares }) => ({ name, partitions: shares.map(resultOf) })) }
  }

  /** Partitions take turns at a segment each, so that those which share a journal batch have it parsed once. */
  private async fill(shares: ReadonlyArray<Share>): Promise<void> {
    for (let open = shares; open.length > 0 && !this.caller.closed.aborted; ) {
      const unfinished: Array<Share> = []
      for (const share of open) {
        if (await this.addSegment(share)) unfinished.push(share)
        if (performance.now() < this.turnEnds) continue
        await nextTurn()
        this.turnEnds = performance.now() + TURN_MILLIS
      }
      open = unfinished
    }
  }

  /** False once the share can take no more for now. */
  private async addSegment(share: Share): Promise<boolean> {
    const { partition } = share
    if (partition === undefined || share.error !== Code.none || share.next >= partition.log.end) return false
    if (this.bytes > 0 && Math.min(share.room, this.room) <= 0) return this.stop()
    const { end, batches, faults, isReduced } = await this.endpoint.segmentAt(partition, share.next)
    // A record that sums up a key's history would count again what this consumer read before it was overtaken.
    if (isReduced && !share.isAccountedFor) {
      partition.holds.set(this.caller.id, undefined)
      share.batches.length = 0
      return this.refuse(share, Code.offsetOutOfRange)
    }
    const fault = faults.find((offset) => offset >= share.next) ?? Number.POSITIVE_INFINITY
    for (const { lastOffset, bytes } of batches) {
      if (lastOffset < share.next || lastOffset > fault) continue
      // A response's first batch is sent whatever its size, so that a consumer always gets on.
      if (this.bytes > 0 && bytes.length > Math.min(share.room, this.room)) return this.stop()
      share.batches.push(bytes)
      share.room -= bytes.length
      this.bytes += bytes.length
    }
    if (fault < end) return this.refuse(share, Code.invalidRecord)
    share.next = end
    return true
  }

  private get room(): number {
    return Math.min(this.request.maxBytes, this.caller.maxResponseBytes) - this.bytes
  }

  private stop(): false {
    this.isFull = true
    return false
  }

  /** What comes before the fault is sent first; the error is then the next fetch's. */
  private refuse(share: Share, error: number): false {
    if (share.batches.length === 0) share.error = error
    return this.stop()
  }

  private awaitRecords(shares: ReadonlyArray<Share>, deadline: number): Promise<void> {
    const { closed } = this.caller
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        closed.removeEventListener("abort", wake)
        for (const unwatch of watches) unwatch?.()
        resolve()
      }
      const timer = setTimeout(wake, deadline - performance.now())
      const watches = shares.map(({ partition }) => partition?.log.watch(wake))
      closed.addEventListener("abort", wake)
      if (shares.some(({ partition, next }) => partition !== undefined && next < partition.log.end)) wake()
    })
  }
}

type Result = NonNullable<NonNullable<ResponseOf<"fetch">["topics"]>[number]["partitions"]>[number]

function resultOf({ index, partition, error, batches, first, next }: Share): Result {
  if (partition === undefined) return { index, error }
  const { start, end } = partition.log
  const isAllGone = error === Code.none && sizeOf(batches) === 0 && next === end && first < end
  const sent = isAllGone ? [emptyBatch(first, end - 1)] : batches
  return { index, error, highWatermark: end, lastStable: end, logStart: start, batches: sent }
}
