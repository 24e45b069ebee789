import { Blocked, type Failure, guard, type ReadCheckpoint } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Inbox } from "../inbox.js"
import type { RejectLog } from "../rejects/log.js"
import type { Cursor, Read, ReadPlan } from "../shuffle/plan.js"
import { verdictOn } from "../shuffle/route.js"
import { type Delivery, runShuffle } from "../shuffle/shuffle.js"
import { type InFlight, runTransactions, type TransactionWork } from "../transaction-loop.js"
import { BOUNDS, type ShardContext } from "./context.js"

/** The part of a derivation's or a materialization's transactions that is its own. */
export interface ReaderWork extends Omit<TransactionWork<Pick<Delivery, "inputs" | "bytes">>, "close"> {
  close(checkpoint: ReadCheckpoint): Effect.Effect<InFlight, Failure>
  /** Runs beside the loop. `commitSoon` has the open transaction close at its next end, even an empty one. */
  background?(commitSoon: Effect.Effect<void>): Effect.Effect<never, Failure>
}

/** Passing over other collections' changes is worth a commit only once they are this many. */
export const MAX_UNCOMMITTED_SKIPS = 10_000

export const totalOf = (cursors: ReadonlyArray<Cursor>): number => cursors.reduce((sum, { offset }) => sum + offset, 0)

/** Joins a shuffle to the transaction loop, and keeps track of how far the shard has read. */
export function runReader(
  plan: ReadPlan,
  work: ReaderWork,
  { rejects: log, status, awaitHeard }: ShardContext,
): Effect.Effect<never, Failure> {
  const inbox = new Inbox<Delivery & { readonly mustCommit?: boolean }>(BOUNDS.inbox)
  let last: Pick<Delivery, "cursors" | "endsTransaction"> = { cursors: plan.start, endsTransaction: true }
  let open = { cursors: plan.start, documents: 0, bytes: 0, mustCommit: false }
  let saved = totalOf(plan.start)

  const deliver = (delivery: Delivery): Effect.Effect<void> => {
    last = { cursors: delivery.cursors, endsTransaction: delivery.endsTransaction }
    return inbox.offer(delivery)
  }
  const commitSoon = Effect.suspend(() => inbox.offer({ ...last, inputs: [], bytes: 0, mustCommit: true }))

  const close = Effect.suspend(() => {
    const { cursors, documents, bytes, mustCommit } = open
    open = { cursors, documents: 0, bytes: 0, mustCommit: false }
    if (documents === 0 && !mustCommit && totalOf(cursors) - saved < MAX_UNCOMMITTED_SKIPS) {
      return Effect.succeed(Effect.sync(() => status.advance(cursors, false)))
    }
    saved = totalOf(cursors)
    return Effect.zipWith(Clock.currentTimeNanos, work.close(plan.checkpoint(cursors)), (startedAt, commit) =>
      commit.pipe(
        Effect.zipRight(status.committed(documents, bytes, startedAt)),
        Effect.tap(() => status.advance(cursors, true)),
      ),
    )
  })

  const loop = runTransactions(inbox, {
    maxBytes: work.maxBytes,
    get bytes() {
      return work.bytes
    },
    get restsUntil() {
      return work.restsUntil
    },
    consume: ({ inputs, cursors, bytes, mustCommit = false }) => {
      open = {
        cursors,
        documents: open.documents + inputs.length,
        bytes: open.bytes + bytes,
        mustCommit: open.mustCommit || mustCommit,
      }
      return work.consume({ inputs, bytes })
    },
    spill: work.spill,
    close,
  })

  return Effect.gen(function* () {
    if (plan.restarted.length > 0 || log.hasReplay || (plan.fresh.length > 0 && log.isWatching))
      yield* openingTransaction(plan, work, log)
    const goesBack = plan.fresh.length > 0 && status.lanes.length > 0
    status.startReading(plan, inbox)
    if (goesBack) yield* awaitHeard
    const shuffle = runShuffle(plan, deliver, (lane, hold) => status.hold(lane, hold))
    return yield* Effect.raceFirst(Effect.raceFirst(shuffle, work.background?.(commitSoon) ?? Effect.never), loop)
  })
}

/** Commits what comes before any reading: the start of a backfill, and the rejects that are to be tried again. */
const openingTransaction = (plan: ReadPlan, work: ReaderWork, log: RejectLog): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const ids = plan.reads.map(({ id }) => id)
    // A read that starts over will meet its rejects again.
    for (const { id, source } of plan.fresh.map((read) => plan.reads[read] as Read)) {
      const { collection } = source
      yield* guard(() =>
        log.observe({ read: id, collection, change: { collection: collection.name, op: "truncate", document: {} } }),
      )
    }
    const rejects = log.toReplay(ids)[Symbol.iterator]()
    for (let next = yield* guard(() => rejects.next()); !next.done; next = yield* guard(() => rejects.next())) {
      const { read: id, change, publication, index, document } = next.value
      const read = ids.indexOf(id)
      const verdict = verdictOn(plan.reads[read] as Read, change)
      const fault = verdict === true ? undefined : verdict || elsewhere
      yield* work.consume({
        inputs: [{ read, change, publication, index, fault, isReplay: true }],
        bytes: document.length,
      })
      if (work.bytes >= work.maxBytes) yield* Effect.flatten(work.spill)
    }
    yield* Effect.flatten(work.close(plan.checkpoint(plan.start)))
  })

const elsewhere = new Blocked({
  message: "its shuffle key belongs to another shard than the one that rejected it",
  remedy: "Drop the reject, and write the document again at its source.",
})
