import type { Change } from "@tailrace/documents"
import { type Failure, failWith } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import type { Backfill } from "./backfill.js"
import type { CapturedTable } from "./captured-table.js"
import { computeGenerated } from "./generated.js"
import type { Lsn } from "./lsn.js"
import type { Transaction } from "./metadata.js"
import type { LogMessage, RelationColumn, RowMessage } from "./pgoutput.js"
import { matchesCatalog, type RowFormat } from "./row-format.js"
import { fetchUnchanged } from "./scan.js"
import type { Setup } from "./setup.js"
import { awaitVisible } from "./snapshots.js"
import { checkTables } from "./watch.js"

/** A table as one relation of the log feeds it: the table itself, or one of its partitions. */
interface Feed {
  readonly table: CapturedTable
  columns: ReadonlyArray<RelationColumn>
  /** Made when a row needs it, since columns from before the table's last DDL may not give one. */
  format: RowFormat | undefined
}

/** Turns log messages into changes, and keeps the position that they reach. */
export class LogReader {
  position: Lsn
  /** A table of which only some partitions were truncated. The log does not say which rows those held. */
  partlyTruncated: CapturedTable | undefined
  private transaction: Transaction = { xid: 0, lsn: 0n, time: 0, previous: 0n, ordinal: 0 }
  private readonly feeds = new Map<number, Array<Feed>>()

  constructor(
    private readonly database: Database,
    private readonly setup: Setup,
    private readonly backfill: Backfill,
  ) {
    this.position = setup.stream.start
    for (const table of setup.tables) {
      for (const { oid } of [table.bound.table, ...table.bound.table.partitions])
        this.feeds.set(oid, [...this.feedsOf(oid), { table, columns: [], format: undefined }])
    }
  }

  read(messages: ReadonlyArray<LogMessage>): Effect.Effect<Array<Change>, Failure> {
    return Effect.gen(this, function* () {
      const changes: Array<Change> = []
      const described = new Set<CapturedTable>()
      try {
        for (const message of messages) {
          if (message.tag === "row") {
            this.transaction.ordinal++
            for (const feed of this.feedsOf(message.oid)) {
              const { table } = feed
              if (table.isCovered(this.transaction)) continue
              feed.format ??= table.formatOf(feed.columns)
              const isWhole = table.fill(feed.format, message, this.transaction)
              if (isWhole && !table.deferredKeys) table.applyRow(feed.format, message, this.transaction, changes)
              else yield* this.applySlowly(table, feed.format, message, changes)
            }
          } else if (message.tag === "relation") {
            for (const table of yield* this.describe(message.oid, message.columns)) described.add(table)
          } else this.note(message, changes)
        }
      } catch (error) {
        return yield* failWith(error)
      }
      yield* checkTables(this.database, [...described])
      for (const table of this.setup.tables) {
        if (table.incomplete.size === 0) continue
        for (const [format, rows] of table.incomplete) yield* computeGenerated(this.database, table, format, rows)
        table.incomplete.clear()
      }
      return changes
    })
  }

  /** The log describes a relation anew after any DDL on it. Gives the tables whose catalogs are still to be checked. */
  private describe(oid: number, columns: ReadonlyArray<RelationColumn>): Effect.Effect<Array<CapturedTable>, Failure> {
    const feeds = this.feedsOf(oid)
    for (const feed of feeds) Object.assign(feed, { columns, format: undefined })
    // A relation that is not known here may be a new partition.
    const tables = feeds.length > 0 ? feeds.map(({ table }) => table) : this.setup.tables.filter(isPartitioned)
    if (feeds.length > 0 ? tables.every(({ bound }) => matchesCatalog(bound, columns)) : tables.length === 0)
      return Effect.succeed(tables)
    const visible = awaitVisible(this.database, this.transaction.xid)
    return Effect.as(Effect.zipRight(visible, checkTables(this.database, tables)), [])
  }

  private applySlowly(
    table: CapturedTable,
    format: RowFormat,
    message: RowMessage,
    changes: Array<Change>,
  ): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { database, transaction } = this
      const { before, after } = message
      const isThere = yield* fetchUnchanged(database, table, format, after ?? [], transaction.xid)
      // A row that is gone by now counts as deleted here already.
      const known = isThere ? message : { ...message, before: before ?? after, after: undefined }
      const left = table.deferredKeys?.note(format, known, transaction)
      const more = left && (yield* fetchUnchanged(database, table, format, left, transaction.xid))
      try {
        table.applyRow(format, known, transaction, changes)
        if (more) table.applyRow(format, { ...message, before: undefined, after: left }, transaction, changes)
      } catch (error) {
        return yield* failWith(error)
      }
    })
  }

  private note(message: Exclude<LogMessage, { tag: "row" | "relation" }>, changes: Array<Change>): void {
    if (message.tag === "begin") {
      this.transaction = { xid: message.xid, lsn: message.lsn, time: message.time, previous: this.position, ordinal: 0 }
      this.backfill.noteStreamed(message.xid)
    } else if (message.tag === "truncate") this.truncate(message.oids, changes)
    else if (message.lsn > this.position) this.position = message.lsn
  }

  private truncate(oids: ReadonlyArray<number>, changes: Array<Change>): void {
    for (const table of new Set(oids.flatMap((oid) => this.feedsOf(oid)).map((feed) => feed.table))) {
      if (table.isCovered(this.transaction)) continue
      const { bound } = table
      const isWhole = oids.includes(bound.table.oid) || bound.table.partitions.every(({ oid }) => oids.includes(oid))
      const isShared = this.setup.tables.some((other) => other !== table && other.bound.target === bound.target)
      if (isWhole && !isShared) table.truncate(this.transaction, changes)
      else {
        table.progress = { ...table.progress, generation: "" }
        this.partlyTruncated = table
      }
    }
  }

  private feedsOf(oid: number): ReadonlyArray<Feed> {
    return this.feeds.get(oid) ?? []
  }
}

const isPartitioned = ({ bound }: CapturedTable): boolean => bound.table.partitioned
