import type { Change } from "@tailrace/documents"
import { type Failure, guard } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { label } from "../sql.js"
import { Backfill } from "./backfill.js"
import type { Context } from "./config.js"
import { strayBytesIn } from "./encoding.js"
import type { Proof } from "./history.js"
import { LogReader } from "./log-reader.js"
import type { LogSegment, LogStream } from "./log-stream.js"
import type { Lsn } from "./lsn.js"
import type { Setup } from "./setup.js"
import { changed, watchCatalogs } from "./watch.js"

/** While only other tables change, the position is made durable, and the slot advanced, this often. */
const IDLE_CHECKPOINT_MILLIS = 1000

/** Follows the log for good, weaving in the backfill's chunks between its transactions. */
export const follow = (
  database: Database,
  stream: LogStream,
  setup: Setup,
  proof: Proof,
  context: Context,
): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const backfill = yield* Backfill.start(database, context, setup)
    const log = new LogReader(database, setup, backfill, proof)
    let catchUpTo: Lsn | undefined = setup.now
    const watch = watchCatalogs(database, setup)
    const { encoding } = setup.stream
    const placeOf = ({ collection, document }: Change): string =>
      context.bindings.find(({ target }) => target.name === collection)?.target.placeOf(document) ?? collection
    const emit: Context["emit"] = (emission) =>
      context.emit(
        encoding.isLossy ? { ...emission, faults: strayBytesIn(emission.changes, encoding, placeOf) } : emission,
      )
    let saved = { position: log.position, at: 0 }
    let isWhole = true
    let rest: LogSegment | undefined

    /** Commits what the tables' progress says, and starts again. The setup then acts on it. */
    const restart = (changes: Array<Change>, table: string, why: string): Effect.Effect<never, Failure> =>
      Effect.gen(function* () {
        const durable = yield* Effect.makeLatch()
        const checkpoint = setup.checkpoint(log.position, log.witness)
        yield* emit({ changes, checkpoint, onDurable: () => durable.unsafeOpen() })
        yield* durable.await
        return yield* changed(table, why)
      })

    for (;;) {
      if (isWhole && !backfill.isDone && proof.isProven) {
        const fence = backfill.fence
        yield* backfill.advance(log.position)
        // With no chunk to wait for, a reply from the server is what brings the next attempt.
        if (fence === undefined) stream.ping()
      }
      const segment: LogSegment = rest ?? (yield* stream.next)
      const { messages } = segment
      const { changes, count } = yield* log.read(messages)
      rest = count < messages.length ? { ...segment, messages: messages.slice(count) } : undefined
      const { position } = log
      const now = yield* Clock.currentTimeMillis
      const wasWhole = isWhole
      isWhole = segment.endsTransaction && rest === undefined
      if (!isWhole) {
        yield* emit({ changes })
        continue
      }
      if (log.partlyTruncated !== undefined)
        return yield* restart(
          changes,
          label(log.partlyTruncated.bound.table),
          "a truncation took a part of its collection's rows",
        )
      for (const table of setup.tables) {
        const doubt = table.doubtAt(position)
        if (doubt !== undefined) return yield* restart(changes, label(table.bound.table), doubt.why)
      }
      const hasChunk = yield* guard(() => backfill.release(position, changes))
      const isCaughtUp = catchUpTo !== undefined && backfill.isDone && position >= catchUpTo && proof.isProven
      const isUrgent = messages.some((message) => message.tag === "keepalive" && message.urgent)
      const isOverdue = position > saved.position && (isUrgent || now - saved.at >= IDLE_CHECKPOINT_MILLIS)
      if (changes.length > 0 || hasChunk || isCaughtUp || isOverdue || !wasWhole) {
        saved = { position, at: now }
        for (const { earlyRows } of setup.tables) if (earlyRows.isDue) yield* guard(() => earlyRows.sweep())
        yield* emit({
          changes,
          checkpoint: setup.checkpoint(position, log.witness),
          onDurable: proof.isProven ? () => stream.confirm(position) : undefined,
        })
      }
      if (isCaughtUp) {
        catchUpTo = undefined
        yield* context.caughtUp
      }
      yield* watch
    }
  })
