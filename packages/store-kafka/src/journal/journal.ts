import { Blocked, type Failure, Transient } from "@tailrace/pipeline"
import {
  type Backlog,
  type Batch,
  decodeChanges,
  decodeShare,
  delegatedJournal,
  type End,
  type Journal,
  type Shard,
  shardName,
  shareOf,
  type TailCache,
  Waiters,
} from "@tailrace/store"
import * as Effect from "effect/Effect"
import { missing, promised } from "../client/errors.js"
import type { Anchor, Appended, BatchLog } from "./batch-log.js"
import type { CompactedPart } from "./compacted.js"

export interface JournalParts {
  readonly id: string
  readonly log: BatchLog
  readonly compacted: CompactedPart
  readonly tail: TailCache
  openShares(reader: Shard): Promise<BatchLog>
}

/** A shard's journal: its compacted part, then its topic. The owner's own process is spared asking Kafka for the end. */
export class TopicJournal implements Journal {
  readonly id: string
  readonly log: BatchLog
  readonly compacted: CompactedPart
  readonly shareLogs = new Map<string, Promise<BatchLog>>()
  readonly head: Effect.Effect<number, Failure> = promised(async () => (await this.end()).head)
  /** Known without asking while this process owns the shard, or holds it still. */
  private knownEnd: Pick<End, "head" | "bytes"> | undefined
  private isPinned = false
  private readonly waiters = new Waiters()

  constructor(private readonly parts: JournalParts) {
    this.id = parts.id
    this.log = parts.log
    this.compacted = parts.compacted
  }

  read(offset: number): Effect.Effect<Batch | undefined, Failure> {
    return Effect.suspend(() => this.fromMemory(offset) ?? promised(() => this.fetch(offset)))
  }

  markAt(offset: number, log = this.log): Effect.Effect<number | undefined, Failure> {
    return promised(async () => {
      if (offset === 0) return 0
      await this.refreshFloor()
      if (offset <= this.compacted.floor.offset) return this.compacted.floor.mark
      const own = await log.locate(offset - 1)
      const before = own?.next === offset ? own : await this.log.locate(offset - 1)
      return before?.next === offset ? before.time : undefined
    })
  }

  seek(offset: number): Effect.Effect<number, Failure> {
    return promised(async () => {
      await this.refreshFloor()
      const holder =
        offset < this.compacted.floor.offset ? undefined : ((await this.log.locate(offset)) ?? (await this.log.last()))
      return holder === undefined || holder.offset < this.compacted.floor.offset ? offset : holder.offset
    })
  }

  backlog(offset: number): Effect.Effect<Backlog, Failure> {
    return promised(async () => {
      if (this.knownEnd === undefined) await this.refreshFloor()
      const [end, { floor }] = [await this.end(), this.compacted]
      const first =
        Math.max(offset, floor.offset) < end.head ? await this.firstFrom(Math.max(offset, floor.offset)) : undefined
      return {
        bytes: end.bytes - (first?.bytesBefore ?? end.bytes),
        oldest: offset < floor.offset ? floor.mark : first?.time,
      }
    })
  }

  awaitBeyond(offset: number): Effect.Effect<void, Failure> {
    return this.awaitIn(this.log, offset, async () => offset < this.compacted.floor.offset)
  }

  /** The journal as one shard of a task reads it. It goes to the whole batches only for those that have no share. */
  async sharedWith(reader: Shard): Promise<Journal> {
    const shares = await this.shareLog(reader)
    // Whoever writes now was started with this reader in its pipeline, so from here on every batch has a share.
    let { head: sharedFrom } = await this.end()
    const fetch = async (offset: number): Promise<Batch | undefined> => {
      const anchor = offset === 0 || offset >= this.compacted.floor.offset ? await shares.locate(offset) : undefined
      if (offset === 0) await this.refreshFloor()
      const body =
        anchor?.offset === offset && offset >= this.compacted.floor.offset ? await shares.body(anchor) : undefined
      if (body !== undefined) return { ...this.frame(anchor as Anchor), ...decodeShare(body) }
      const isWritten =
        anchor !== undefined || offset < Math.max(sharedFrom, this.knownEnd?.head ?? 0, this.compacted.floor.offset)
      return isWritten ? this.fetch(offset) : undefined
    }
    const hasUnshared = async (offset: number, isIdle: boolean): Promise<boolean> => {
      if (isIdle) ({ head: sharedFrom } = await this.end())
      return offset < sharedFrom
    }
    return {
      ...delegatedJournal(this),
      read: (offset) => Effect.suspend(() => this.fromMemory(offset, reader) ?? promised(() => fetch(offset))),
      markAt: (offset) => this.markAt(offset, shares),
      awaitBeyond: (offset) => this.awaitIn(shares, offset, (isIdle) => hasUnshared(offset, isIdle)),
    }
  }

  shareLog(reader: Shard): Promise<BatchLog> {
    const name = shardName(reader)
    const opened = this.shareLogs.get(name) ?? this.parts.openShares(reader)
    this.shareLogs.set(name, opened)
    opened.catch(() => this.shareLogs.delete(name))
    return opened
  }

  /** For the owner: shows a commit to the readers in this process. */
  publish(end: End, batches: ReadonlyArray<Batch>, appended: ReadonlyArray<Appended>): void {
    this.parts.tail.add(this.id, batches)
    for (const each of appended) each.log.remember(each)
    this.knownEnd = end
    this.waiters.wake()
  }

  disown(): void {
    this.knownEnd = undefined
    this.isPinned = false
    this.waiters.wake()
  }

  /** Holds the journal as it is now, until `disown`. */
  async pin(): Promise<void> {
    await this.compacted.pin()
    this.knownEnd = await this.end()
    this.isPinned = true
  }

  /** The batches from `offset` on, for as long as `wants` says so. */
  async *batchesFrom(offset: number, wants: (anchor: Anchor) => boolean): AsyncIterable<readonly [Anchor, string]> {
    for (let at = offset; at < (this.knownEnd?.head ?? Number.POSITIVE_INFINITY); ) {
      const anchor = await this.log.locate(at)
      if (anchor === undefined || !wants(anchor)) return
      const body = anchor.offset === at ? await this.log.body(anchor) : undefined
      if (body === undefined) throw this.lost()
      yield [anchor, body]
      at = anchor.next
    }
  }

  private fromMemory(offset: number, reader?: Shard): Effect.Effect<Batch | undefined> | undefined {
    const mayBeCompacted = offset < this.compacted.floor.offset || this.knownEnd === undefined
    const cached = mayBeCompacted ? undefined : this.parts.tail.get(this.id, offset)
    if (offset >= (this.knownEnd?.head ?? Number.POSITIVE_INFINITY)) return Effect.succeed(undefined)
    return cached && Effect.succeed(shareOf(cached, reader))
  }

  private async fetch(offset: number): Promise<Batch | undefined> {
    if (offset === 0) await this.refreshFloor()
    if (offset < this.compacted.floor.offset) return this.compacted.read(offset)
    const anchor = await this.log.locate(offset)
    if (anchor === undefined) return undefined
    if (anchor.offset < offset) return this.fetch(anchor.next)
    const body = anchor.offset === offset ? await this.log.body(anchor) : undefined
    if (body !== undefined) return { ...this.frame(anchor), changes: decodeChanges(body), bytes: body.length }
    if (this.isPinned) throw overtaken
    await this.refreshFloor()
    if (offset < this.compacted.floor.offset) return this.compacted.read(offset)
    throw this.lost()
  }

  /** `hasOther` says whether there is something to read that the log does not have. */
  private awaitIn(
    log: BatchLog,
    offset: number,
    hasOther: (isIdle: boolean) => Promise<boolean>,
  ): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      for (let isIdle = false; ; ) {
        yield* this.waiters.until(() => this.knownEnd === undefined || this.knownEnd.head > offset)
        if (this.knownEnd !== undefined) return
        if (yield* promised(async () => (await hasOther(isIdle)) || (await log.locate(offset)) !== undefined)) return
        isIdle = (yield* promised(() => log.awaitMore(offset))) === undefined
      }
    })
  }

  private async firstFrom(offset: number): Promise<Anchor | undefined> {
    const anchor = await this.log.locate(offset)
    return anchor !== undefined && anchor.offset < offset ? this.log.locate(anchor.next) : anchor
  }

  private async end(): Promise<Pick<End, "head" | "bytes">> {
    if (this.knownEnd !== undefined) return this.knownEnd
    const last = await this.log.last()
    return last === undefined ? { head: 0, bytes: 0 } : { head: last.next, bytes: last.bytesBefore + last.bytes }
  }

  private async refreshFloor(): Promise<void> {
    if (!this.isPinned) await this.compacted.refreshFloor()
  }

  private frame({ offset, next, time, endsTransaction }: Anchor): Omit<Batch, "changes" | "bytes"> {
    return { offset, next, endsTransaction, mark: time, publication: { time, producer: this.id } }
  }

  private lost(): Blocked {
    const { cluster, topic } = this.log.partition
    return new Blocked({ place: cluster.address.place, ...missing(`a part of the topic ${topic}`) })
  }
}

const overtaken = new Transient({
  message: "the journal was compacted past this reader",
  remedy: "Read it again, or raise --retention.",
})
