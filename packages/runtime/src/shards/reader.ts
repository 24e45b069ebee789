import type { Failure, ReadCheckpoint } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { Inbox } from "../inbox.js"
import type { ReadPlan } from "../shuffle/plan.js"
import { type Delivery, runShuffle } from "../shuffle/shuffle.js"
import type { ShardStatus } from "../status.js"
import { type InFlight, runTransactions, type TransactionWork } from "../transaction-loop.js"
import { BOUNDS } from "./context.js"

/** The part of a derivation's or a materialization's transactions that is its own. */
export interface ReaderWork extends Omit<TransactionWork<Pick<Delivery, "inputs" | "bytes">>, "close"> {
  close(checkpoint: ReadCheckpoint): Effect.Effect<InFlight, Failure>
}

/** Passing over other collections' batches is worth a commit only this often. */
const MAX_UNCOMMITTED_SKIPS = 1000

/** Joins a shuffle to the transaction loop, and keeps track of how far the shard has read. */
export function runReader(plan: ReadPlan, work: ReaderWork, status: ShardStatus): Effect.Effect<never, Failure> {
  const inbox = new Inbox<Delivery>(BOUNDS.inbox)
  let open = { offsets: plan.start, documents: 0, bytes: 0 }
  let skips = 0

  const close = Effect.suspend(() => {
    const closed = open
    open = { ...closed, documents: 0, bytes: 0 }
    const advance = (): void => status.advance(closed.offsets)
    if (closed.documents === 0 && ++skips < MAX_UNCOMMITTED_SKIPS) return Effect.succeed(Effect.sync(advance))
    skips = 0
    return Effect.map(
      work.close(plan.checkpoint(closed.offsets)),
      Effect.tap(() => {
        status.committed(closed.documents, closed.bytes)
        advance()
      }),
    )
  })

  const loop = runTransactions(inbox, {
    maxBytes: work.maxBytes,
    get bytes() {
      return work.bytes
    },
    consume: ({ inputs, offsets, bytes }) => {
      open = { offsets, documents: open.documents + inputs.length, bytes: open.bytes + bytes }
      return work.consume({ inputs, bytes })
    },
    spill: work.spill,
    close,
  })

  status.startReading(plan)
  return Effect.raceFirst(
    runShuffle(plan, inbox, (lane, hold) => status.hold(lane, hold)),
    loop,
  )
}
