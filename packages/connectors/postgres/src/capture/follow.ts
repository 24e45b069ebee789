import { type Failure, guard } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Database } from "../connection.js"
import { label } from "../sql.js"
import { Backfill } from "./backfill.js"
import type { Context } from "./config.js"
import { LogReader } from "./log-reader.js"
import type { LogStream } from "./log-stream.js"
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
  context: Context,
): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const backfill = yield* Backfill.start(database, context, setup)
    const log = new LogReader(database, setup, backfill)
    let catchUpTo: Lsn | undefined = setup.now
    const watch = watchCatalogs(database, setup)
    let saved = { position: log.position, at: 0 }
    let isWhole = true

    for (;;) {
      if (isWhole && !backfill.isDone) {
        const fence = backfill.fence
        yield* backfill.advance(log.position)
        // With no chunk to wait for, a reply from the server is what brings the next attempt.
        if (fence === undefined) stream.ping()
      }
      const { messages, endsTransaction } = yield* stream.next
      const changes = yield* log.read(messages)
      const { position } = log
      const now = yield* Clock.currentTimeMillis
      const wasWhole = isWhole
      isWhole = endsTransaction
      if (!endsTransaction) {
        yield* context.emit({ changes })
        continue
      }
      if (log.partlyTruncated !== undefined) {
        const durable = yield* Effect.makeLatch()
        yield* context.emit({ changes, checkpoint: setup.checkpoint(position), onDurable: () => durable.unsafeOpen() })
        yield* durable.await
        return yield* changed(
          label(log.partlyTruncated.bound.table),
          "a truncation took a part of its collection's rows",
        )
      }
      const hasChunk = yield* guard(() => backfill.release(position, changes))
      const isCaughtUp = catchUpTo !== undefined && backfill.isDone && position >= catchUpTo
      const isUrgent = messages.some((message) => message.tag === "keepalive" && message.urgent)
      const isOverdue = position > saved.position && (isUrgent || now - saved.at >= IDLE_CHECKPOINT_MILLIS)
      if (changes.length > 0 || hasChunk || isCaughtUp || isOverdue || !wasWhole) {
        saved = { position, at: now }
        for (const { earlyRows } of setup.tables) if (earlyRows.isDue) yield* guard(() => earlyRows.sweep())
        yield* context.emit({
          changes,
          checkpoint: setup.checkpoint(position),
          onDurable: () => stream.confirm(position),
        })
      }
      if (isCaughtUp) {
        catchUpTo = undefined
        yield* context.caughtUp
      }
      yield* watch
    }
  })
