import type { Change } from "@tailrace/documents"
import { type Failure, failWith, guard } from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { Backfill } from "./backfill.js"
import type { CapturedTable } from "./captured-table.js"
import type { Context } from "./config.js"
import type { LogStream } from "./log-stream.js"
import type { Lsn } from "./lsn.js"
import type { LogMessage } from "./pgoutput.js"
import { fetchUnchanged } from "./scan.js"
import type { Setup } from "./setup.js"
import { placeFence } from "./snapshots.js"

/** While only other tables change, the position is made durable, and the slot advanced, this often. */
const IDLE_CHECKPOINT_MILLIS = 1000

/** Follows the log for good, weaving in the backfill's chunks between its transactions. */
export const follow = (
  database: Database,
  stream: LogStream,
  setup: Setup,
  context: Context,
): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    const backfill = yield* Backfill.start(database, context, setup.tables)
    const log = new LogReader(database, setup, backfill)
    let catchUpTo: Lsn | undefined = yield* placeFence(database)
    let saved = { position: log.position, at: 0 }
    let isWhole = true

    for (;;) {
      if (isWhole && !backfill.isDone) {
        const fence = backfill.fence
        yield* backfill.advance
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
      const hasChunk = yield* guard(() => backfill.release(position, changes))
      const isCaughtUp = catchUpTo !== undefined && backfill.isDone && position >= catchUpTo
      const isUrgent = messages.some((message) => message.tag === "keepalive" && message.urgent)
      const isOverdue = position > saved.position && (isUrgent || now - saved.at >= IDLE_CHECKPOINT_MILLIS)
      if (changes.length > 0 || hasChunk || isCaughtUp || isOverdue || !wasWhole) {
        saved = { position, at: now }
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
    }
  })

/** Turns log messages into changes, and keeps the position that they reach. */
class LogReader {
  position: Lsn
  private xid = 0
  private readonly tables = new Map<number, Array<CapturedTable>>()

  constructor(
    private readonly database: Database,
    setup: Setup,
    private readonly backfill: Backfill,
  ) {
    this.position = setup.stream.start
    for (const table of setup.tables)
      this.tables.set(table.bound.table.oid, [...this.tablesOf(table.bound.table.oid), table])
  }

  read(messages: ReadonlyArray<LogMessage>): Effect.Effect<Array<Change>, Failure> {
    return Effect.gen(this, function* () {
      const changes: Array<Change> = []
      try {
        for (const message of messages) {
          if (message.tag !== "row") {
            this.note(message, changes)
            continue
          }
          for (const table of this.tablesOf(message.oid)) {
            const { after } = message
            const isWhole = table.fill(message) || (yield* fetchUnchanged(this.database, table, after ?? [], this.xid))
            // A row that is gone by now counts as deleted here already.
            table.applyRow(
              isWhole ? message : { ...message, before: message.before ?? after, after: undefined },
              changes,
            )
          }
        }
      } catch (error) {
        return yield* failWith(error)
      }
      return changes
    })
  }

  private note(message: Exclude<LogMessage, { tag: "row" }>, changes: Array<Change>): void {
    switch (message.tag) {
      case "begin":
        this.xid = message.xid
        this.backfill.noteStreamed(message.xid)
        break
      case "commit":
      case "keepalive":
        if (message.lsn > this.position) this.position = message.lsn
        break
      case "relation":
        for (const table of this.tablesOf(message.oid)) table.describe(message.columns)
        break
      case "truncate":
        for (const table of message.oids.flatMap((oid) => this.tablesOf(oid))) table.truncate(changes)
    }
  }

  private tablesOf(oid: number): ReadonlyArray<CapturedTable> {
    return this.tables.get(oid) ?? []
  }
}
