import type { Failure } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Inbox } from "./inbox.js"

/** Work that goes on while the next transaction gathers. */
export type InFlight = Effect.Effect<void, Failure>

/** What a kind of task does in its transactions. */
export interface TransactionWork<Message> {
  /** A transaction closes once it holds this much, and spills at twice that if it cannot. */
  readonly maxBytes: number
  /** What it holds now. */
  readonly bytes: number
  /** Before this time, a transaction closes only if it is full or its input has dried up. */
  readonly restsUntil?: number | undefined
  /** Folds a message into the open transaction. */
  consume(message: Message): Effect.Effect<void, Failure>
  /** Moves what it holds out of memory, in the middle of a source transaction. Nothing becomes visible. */
  readonly spill: Effect.Effect<InFlight, Failure>
  /** Closes the open transaction, and gives its commit. */
  readonly close: Effect.Effect<InFlight, Failure>
}

export interface LoopMessage {
  readonly bytes: number
  /** A transaction may close only after such a message. */
  readonly endsTransaction: boolean
}

/** A transaction that always finds more input closes after this long, so that slow work still commits. */
const MAX_OPEN_MILLIS = 1000

/** A source transaction that ends soon after the limit is waited for, since a spill costs the destination a round. */
const SPILL_FACTOR = 2

/** Input that stays away this long has stopped coming, and is not waited for. */
const LULL_MILLIS = 60

/** No rest is as long as that, unless the clock has been set back. */
const restLeft = (until: number, now: number): number => (until - now > MAX_OPEN_MILLIS ? 0 : until - now)

/** How long a stop waits for the commit in flight. Giving up on it is as safe as a crash. */
const STOP_GRACE = "10 seconds"

/**
 * The one loop of captures, derivations and materializations. One commit is in flight while the next transaction
 * gathers, so transactions are small when input is sparse and grow under load.
 */
export function runTransactions<Message extends LoopMessage>(
  inbox: Inbox<Message>,
  work: TransactionWork<Message>,
): Effect.Effect<never, Failure> {
  let inFlight: Fiber.RuntimeFiber<void, Failure> | undefined
  let openedAt: number | undefined
  let isWhole = true
  let hasSpilled = false

  const settle: Effect.Effect<void, Failure> = Effect.suspend(() =>
    inFlight === undefined
      ? Effect.void
      : Effect.flatMap(Fiber.await(inFlight), (exit) => {
          inFlight = undefined
          return exit
        }),
  )

  const launch = (name: string, start: Effect.Effect<InFlight, Failure>): Effect.Effect<void, Failure> =>
    Effect.uninterruptibleMask((restore) =>
      Effect.gen(function* () {
        yield* restore(settle)
        const next = yield* restore(start)
        inFlight = yield* Effect.forkDaemon(
          Effect.interruptible(Effect.withSpan(next, name, { root: true, captureStackTrace: false })),
        )
        inFlight.addObserver(() => inbox.wake())
      }),
    )

  const close = Effect.suspend(() => {
    openedAt = undefined
    hasSpilled = false
    return launch("commit", work.close)
  })

  const step = Effect.gen(function* () {
    if (inFlight?.unsafePoll()) yield* settle
    const message = inbox.poll()
    const now = yield* Clock.currentTimeMillis
    if (message !== undefined) {
      openedAt ??= now
      isWhole = message.endsTransaction
      yield* work.consume(message)
    }
    const isFull = work.bytes >= work.maxBytes
    if (openedAt !== undefined && isWhole) {
      const isDue = message === undefined || now < openedAt || now - openedAt >= MAX_OPEN_MILLIS
      const rest = restLeft(work.restsUntil ?? 0, now)
      if (isFull || hasSpilled || (isDue && inFlight === undefined && rest <= 0)) return yield* close
      if (message === undefined && inFlight === undefined) {
        const more = yield* Effect.timeoutOption(inbox.awaitAttention, Math.min(rest, LULL_MILLIS))
        return more._tag === "None" && inbox.bytes === 0 ? yield* close : undefined
      }
    } else if (work.bytes >= work.maxBytes * SPILL_FACTOR) {
      hasSpilled = true
      return yield* launch("spill", work.spill)
    }
    if (message === undefined) yield* inbox.awaitAttention
  })

  const finishCommit = Effect.suspend(() => {
    const last = inFlight
    if (last === undefined) return Effect.void
    const patience = Effect.timeout(Effect.interruptible(Fiber.await(last)), STOP_GRACE)
    return Effect.zipRight(Effect.ignore(patience), Fiber.interrupt(last))
  })

  return Effect.ensuring(Effect.forever(step), finishCommit)
}
