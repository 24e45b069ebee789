import type { Failure } from "@tailrace/pipeline"
import type { Mail } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Cluster } from "../client/cluster.js"
import { promised } from "../client/errors.js"
import { isOutOfRange, Partition, POLL_MILLIS } from "../client/partition.js"
import { type Outgoing, Producer } from "../client/producer.js"
import { type Fetched, split } from "../client/records.js"
import { Names } from "../names.js"
import { Turns } from "../turns.js"
import { Seal } from "./seal.js"

/** A reader that has been away for longer skips the requests that it missed: their senders have given up on them. */
const MAX_ABSENCE_MILLIS = POLL_MILLIS + 10_000
const MAX_UNFINISHED = 64

/** Mail through one topic, so that runners need reach nothing but Kafka. A record's key is `from to`. */
export class TopicMail implements Mail {
  readonly self: string
  private readonly seal = new Seal()
  private readonly producer: Producer
  private readonly turns = new Turns()
  private queued: { readonly records: Array<Outgoing>; readonly sent: Promise<void> } | undefined
  /** By key: the parts so far of a long message. */
  private readonly unfinished = new Map<string, Array<Buffer>>()

  private constructor(
    private readonly partition: Partition,
    private position: number,
  ) {
    this.self = this.seal.name
    this.producer = Producer.plain(partition.cluster)
  }

  /** It gets what is sent from now on. */
  static open(cluster: Cluster): Effect.Effect<TopicMail, Failure> {
    const partition = new Partition(cluster, new Names(cluster.address.name).mail.name)
    return promised(async () => new TopicMail(partition, await partition.end()))
  }

  /** What gathers while one request is under way goes in the next. */
  send(to: string | undefined, text: string): Effect.Effect<void, Failure> {
    return promised(() => {
      if (this.queued === undefined) {
        const records: Array<Outgoing> = []
        const sent = this.turns.take(() => {
          this.queued = undefined
          return this.producer.send(records)
        })
        this.queued = { records, sent }
      }
      const key = `${this.self} ${to ?? ""}`
      for (const record of split(null, to === undefined ? Buffer.from(text) : this.seal.close(to, text)))
        this.queued.records.push({ ...record, key, to: this.partition })
      return this.queued.sent
    })
  }

  listen(onMessage: (from: string, text: string) => void): Effect.Effect<void, never, Scope.Scope> {
    let currentAt = performance.now()
    const round = promised(async () => {
      const page = await this.partition
        .fetch(this.position, { waitMillis: POLL_MILLIS })
        .catch(async (error: unknown) => {
          if (!isOutOfRange(error)) throw error
          return { items: [], next: await this.partition.start(), isLast: false }
        })
      const isLate = performance.now() - currentAt > MAX_ABSENCE_MILLIS
      if (page.isLast || !isLate) currentAt = performance.now()
      this.position = page.next
      for (const record of page.items) this.deliver(record, isLate, onMessage)
    })
    return Effect.asVoid(Effect.forkScoped(Effect.forever(Effect.catchAll(round, () => Effect.sleep("500 millis")))))
  }

  private deliver(
    { key, value, part }: Fetched,
    isLate: boolean,
    onMessage: (from: string, text: string) => void,
  ): void {
    const [from = "", to] = key?.split(" ") ?? []
    if (key === null || value === null || from === this.self || (to !== "" && (to !== this.self || isLate))) return
    const [index, count] = part ?? [0, 1]
    const parts = index === 0 ? [] : (this.unfinished.get(key) ?? [])
    this.unfinished.delete(key)
    if (parts.push(value) !== index + 1) return
    if (parts.length < count) {
      if (this.unfinished.size >= MAX_UNFINISHED) this.unfinished.clear()
      this.unfinished.set(key, parts)
      return
    }
    try {
      const whole = Buffer.concat(parts)
      onMessage(from, to === "" ? whole.toString() : this.seal.open(from, whole))
    } catch {
      // Whatever else has been written to the topic is no mail.
    }
  }
}
