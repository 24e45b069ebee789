import type { Batch } from "@tailrace/store"
import { type FetchOptions, isOutOfRange, type Page, type Partition, POLL_MILLIS } from "../client/partition.js"
import type { Outgoing } from "../client/producer.js"
import { type Entry, split } from "../client/records.js"

/** The first line of a batch's value. */
interface Header {
  readonly offset: number
  readonly next: number
  readonly time: number
  readonly endsTransaction: boolean
  /** The size of all batches before it, and its own. */
  readonly bytesBefore: number
  readonly bytes: number
}

/** Where a batch lies in its partition. */
export interface Anchor extends Header, Pick<Entry, "position" | "after"> {}

/** A batch on its way into a log. It does not hold the batch's text, since a transaction may be larger than memory. */
export interface Appended {
  readonly log: BatchLog
  readonly header: Header
  readonly recordCount: number
  /** Of its last record, once that is sent. */
  position: number
}

const MAX_ANCHORS = 4096
const MAX_UNREAD_BYTES = 3 * 2 ** 20
const PROBE: FetchOptions = { maxBytes: 16_384 }

/**
 * One partition of batches, or of one reader's shares of them. A journal's offsets count changes, and Kafka's count
 * records and markers, so a batch is found from its neighbour or else by bisection.
 */
export class BatchLog {
  /** Some of the batches, in order. */
  private anchors: Array<Anchor> = []
  /** What came with the last fetches, by offset. */
  private readonly bodies = new Map<number, Buffer>()
  private bodyBytes = 0
  /** No batch before `position` reaches past `offset`. It moves up as the end is read. */
  private frontier = { offset: 0, position: 0 }
  /** No batch lies between these offsets. */
  private gap = { from: 0, to: 0 }
  private poll: Promise<Anchor | undefined> | undefined

  constructor(readonly partition: Partition) {}

  prepare(batch: Batch, bytesBefore: number, bytes: number, body: string): [Appended, Array<Outgoing>] {
    const { offset, next, mark, endsTransaction } = batch
    const header: Header = { offset, next, time: mark, endsTransaction, bytesBefore, bytes }
    const records = split(null, Buffer.from(`${JSON.stringify(header)}\n${body}`))
    const appended = { log: this, header, recordCount: records.length, position: 0 }
    return [appended, records.map((record) => ({ ...record, to: this.partition, receipt: appended }))]
  }

  /** Notes where a batch that this process has committed went. */
  remember({ header, recordCount, position }: Appended): void {
    this.anchor({ ...header, position: position + 1 - recordCount, after: position + 1 })
  }

  /** The first batch that ends after `offset`. */
  async locate(offset: number): Promise<Anchor | undefined> {
    const index = this.indexAfter(offset)
    const [before, after] = [this.anchors[index - 1], this.anchors[index]]
    if (after !== undefined && (after.offset <= offset || (this.gap.from <= offset && after.offset === this.gap.to)))
      return after
    const low = Math.max(before?.after ?? 0, this.frontier.offset <= offset ? this.frontier.position : 0)
    try {
      if (before?.next === offset || this.frontier.offset === offset) return await this.scan(offset, low)
    } catch (error) {
      if (!isOutOfRange(error)) throw error
    }
    return this.bisect(offset, Math.max(low, await this.partition.start()))
  }

  async last(): Promise<Anchor | undefined> {
    const end = await this.partition.end()
    if (end > this.frontier.position) {
      const entry = await this.partition.lastBefore(end)
      this.reach(entry === undefined ? 0 : this.take(entry).next, end)
    }
    return this.anchors.at(-1)
  }

  /** `undefined` if it has been deleted. */
  async body({ offset, position }: Anchor): Promise<string | undefined> {
    const kept = this.bodies.get(offset)
    if (kept !== undefined) return kept.toString()
    try {
      const { items } = await this.partition.read(position)
      for (const entry of items) this.take(entry)
      return items[0]?.position === position ? bodyOf(items[0]).toString() : undefined
    } catch (error) {
      if (isOutOfRange(error)) return undefined
      throw error
    }
  }

  /** Gives a batch once the log has grown, or nothing after a while. All who wait share one request. */
  awaitMore(after: number): Promise<Anchor | undefined> {
    const last = this.anchors.at(-1)
    if (last !== undefined && last.next > after) return Promise.resolve(last)
    const { offset, position } = this.frontier
    this.poll ??= this.scan(offset, position, { waitMillis: POLL_MILLIS })
      .catch((error: unknown) => (isOutOfRange(error) ? this.last() : Promise.reject(error)))
      .finally(() => {
        this.poll = undefined
      })
    return this.poll
  }

  /** Frees the batches before the one that ends at `offset`. That one stays, so that the log's end is always known. */
  async deleteBefore(offset: number): Promise<void> {
    const kept = await this.locate(offset - 1)
    if (kept !== undefined && kept.position > (await this.partition.start()))
      await this.partition.deleteBefore(kept.position)
  }

  /** Reads on from a position before which no batch ends after `offset`. */
  private async scan(offset: number, from: number, options?: FetchOptions): Promise<Anchor | undefined> {
    for (let next = from; ; ) {
      const page: Page<Entry> = await this.partition.read(next, next === from ? options : {})
      const anchors = page.items.map((entry) => this.take(entry))
      const found = anchors.find((anchor) => anchor.next > offset)
      next = page.next
      if (page.isLast) this.reach(anchors.at(-1)?.next ?? offset, next)
      if (found !== undefined && found.offset > offset) this.gap = { from: offset, to: found.offset }
      if (found !== undefined || page.isLast) return found
    }
  }

  private async bisect(offset: number, start: number): Promise<Anchor | undefined> {
    let [low, high] = [start, this.anchors[this.indexAfter(offset)]?.position ?? (await this.partition.end())]
    while (high - low > 4) {
      const middle = Math.floor((low + high) / 2)
      let page = await this.partition.read(middle, PROBE)
      while (page.items.length === 0 && page.next < high && !page.isLast) page = await this.partition.read(page.next)
      const first = page.items[0] && this.take(page.items[0])
      if (first !== undefined && first.next <= offset) low = first.after
      else if (first !== undefined && first.offset <= offset) return first
      else high = middle
    }
    return this.scan(offset, low)
  }

  private reach(offset: number, position: number): void {
    if (position >= this.frontier.position) this.frontier = { offset, position }
  }

  private take(entry: Entry): Anchor {
    const { value, position, after } = entry as Entry & { value: Buffer }
    const anchor = { ...(JSON.parse(value.toString("utf8", 0, value.indexOf(10))) as Header), position, after }
    this.anchor(anchor)
    if (!this.bodies.has(anchor.offset)) {
      const body = bodyOf(entry)
      this.bodies.set(anchor.offset, body)
      this.bodyBytes += body.length + 256
    }
    for (const [offset, oldest] of this.bodies) {
      if (this.bodyBytes <= MAX_UNREAD_BYTES || offset === anchor.offset) break
      this.bodies.delete(offset)
      this.bodyBytes -= oldest.length + 256
    }
    return anchor
  }

  private anchor(anchor: Anchor): void {
    if (this.anchors[this.indexAfter(anchor.offset)]?.offset === anchor.offset) return
    if (this.anchors.length >= MAX_ANCHORS) {
      // Those nearest to the newcomer are about to be read, and the last is the log's end.
      const near = this.indexAfter(anchor.offset)
      this.anchors = this.anchors.filter((_, index) => index % 2 === 1 || Math.abs(index - near) < MAX_ANCHORS / 4)
    }
    this.anchors.splice(this.indexAfter(anchor.offset), 0, anchor)
  }

  /** Of the first anchor that ends after `offset`. */
  private indexAfter(offset: number): number {
    let [low, high] = [0, this.anchors.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((this.anchors[middle] as Anchor).next > offset) high = middle
      else low = middle + 1
    }
    return low
  }
}

const bodyOf = ({ value }: Entry): Buffer => (value as Buffer).subarray((value as Buffer).indexOf(10) + 1)
