import * as Effect from "effect/Effect"

/** A shard's queue, bounded in bytes. A message larger than the bound still passes, alone. */
export class Inbox<Message extends { readonly bytes: number }> {
  private readonly messages: Array<Message> = []
  private readonly room = Effect.unsafeMakeLatch(true)
  private readonly attention = Effect.unsafeMakeLatch(false)
  private queuedBytes = 0

  constructor(readonly maxBytes: number) {}

  get bytes(): number {
    return this.queuedBytes
  }

  /** Queues the message at once, so that order is that of the calls; the effect then waits while the queue is full. */
  offer(message: Message): Effect.Effect<void> {
    this.messages.push(message)
    this.queuedBytes += weightOf(message)
    this.wake()
    if (this.queuedBytes < this.maxBytes) return Effect.void
    this.room.unsafeClose()
    return this.room.await
  }

  poll(): Message | undefined {
    const message = this.messages.shift()
    if (message === undefined) return undefined
    this.queuedBytes -= weightOf(message)
    if (this.queuedBytes < this.maxBytes) this.room.unsafeOpen()
    return message
  }

  /** Waits for the next `offer` or `wake`, or returns at once if one came since the last wait. */
  readonly awaitAttention: Effect.Effect<void> = Effect.map(this.attention.await, () => this.attention.unsafeClose())

  wake(): void {
    this.attention.unsafeOpen()
  }
}

/** Empty messages take memory too. */
const weightOf = (message: { readonly bytes: number }): number => message.bytes + 256
