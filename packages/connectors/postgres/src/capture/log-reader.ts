import type { Change } from "@tailrace/documents"
import { type Failure, failWith } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import type { Backfill } from "./backfill.js"
import type { CapturedTable } from "./captured-table.js"
import type { Doubt } from "./config.js"
import { completeGenerated } from "./generated.js"
import { OTHER_LOG, type Proof, witnessOf } from "./history.js"
import { doubtAbout } from "./log-evidence.js"
import { type Lsn, parseLsn } from "./lsn.js"
import type { Transaction } from "./metadata.js"
import type { LogMessage, RelationColumn, RowMessage } from "./pgoutput.js"
import { matchesCatalog, type RowFormat } from "./row-format.js"
import { characters } from "./row-memory.js"
import { fetchUnchanged } from "./scan.js"
import type { Setup } from "./setup.js"
import { lostSlot } from "./slot.js"
import { awaitVisible } from "./snapshots.js"
import { checkTables } from "./watch.js"

/** Unchanged TOASTed values and generated columns can make a few bytes of the log into any amount. */
const MAX_ADDED_CHARACTERS = 1024 * 1024

const PARTITION_GONE: Doubt = { why: "the log has rows of a partition that is gone again", losesRows: true }
const REDACTED_RENAMED: Doubt = {
  why: "changes were left out in which a redacted column may have another name",
  losesRows: true,
}
const KEY_GONE: Doubt = { why: "the log has a key that its column's type no longer admits", losesRows: true }
const KEY_REMADE: Doubt = { why: "the log has changes from when its key may not have been unique", losesRows: true }

/** A table as one relation of the log feeds it: the table itself, or one of its partitions. */
interface Feed {
  readonly table: CapturedTable
  readonly isPartition: boolean
  columns: ReadonlyArray<RelationColumn>
  /** Why rows with these columns cannot be trusted. */
  doubt: Doubt | undefined
  /** Made when a row needs it, since columns from before the table's last DDL may not give one. */
  format: RowFormat | undefined
}

/** Turns log messages into changes, and keeps the position that they reach. */
export class LogReader {
  position: Lsn
  /** A table of which only some partitions were truncated. The log does not say which rows those held. */
  partlyTruncated: CapturedTable | undefined
  /** The last transaction with changes, once this run has passed one. */
  private last: Transaction | undefined
  private transaction: Transaction = { xid: 0, lsn: 0n, time: 0, previous: 0n, ordinal: 0 }
  private readonly feeds = new Map<number, Array<Feed>>()
  /** The last two relations that were described, if no row has come since. */
  private described: ReadonlyArray<number> = []

  constructor(
    private readonly database: Database,
    private readonly setup: Setup,
    private readonly backfill: Backfill,
    private readonly proof: Proof,
  ) {
    this.position = setup.start
    for (const table of setup.tables) {
      const root = table.bound.table
      for (const { oid } of [root, ...root.partitions]) {
        const feed = { table, isPartition: oid !== root.oid, columns: [], doubt: undefined, format: undefined }
        this.feeds.set(oid, [...this.feedsOf(oid), feed])
      }
    }
  }

  get witness(): ReturnType<typeof witnessOf> | undefined {
    return this.last && witnessOf(this.last)
  }

  /** Reads as many of the messages as make a batch of bounded size, and gives their `count`. */
  read(messages: ReadonlyArray<LogMessage>): Effect.Effect<{ changes: Array<Change>; count: number }, Failure> {
    return Effect.gen(this, function* () {
      const changes: Array<Change> = []
      const unchecked = new Set<CapturedTable>()
      let [count, added] = [0, 0]
      try {
        for (const message of messages) {
          if (message.tag === "row" && added >= MAX_ADDED_CHARACTERS) break
          count++
          if (message.tag === "row") {
            this.transaction.ordinal++
            if (!this.isNew()) continue
            if (this.described.length > 0) this.notePartition(message.oid)
            for (const feed of this.feedsOf(message.oid)) {
              const { table } = feed
              const format = this.formatFor(feed, message)
              if (format === undefined) continue
              const hasGaps = message.after?.includes(undefined)
              const isWhole = !hasGaps || table.fill(format, message, this.transaction)
              if (isWhole && !table.deferredKeys) table.applyRow(format, message, this.transaction, changes)
              else yield* this.applySlowly(table, format, message, changes)
              if (hasGaps) added += characters(message.after ?? [])
              if (format.unlogged.length > 0) added += table.generatedSize
            }
          } else if (message.tag === "relation") {
            for (const table of yield* this.describe(message.oid, message.columns)) unchecked.add(table)
          } else this.note(message, changes)
        }
      } catch (error) {
        return yield* failWith(error)
      }
      yield* this.finish(unchecked)
      return { changes, count }
    })
  }

  /** Asks the source what the batch's rows have left open. */
  private finish(unchecked: Set<CapturedTable>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { database, setup, transaction } = this
      const spelled = setup.tables.filter(({ spelledValues }) => spelledValues.isWaiting)
      if (spelled.length > 0) yield* awaitVisible(database, transaction.xid)
      yield* checkTables(database, [...new Set([...unchecked, ...spelled])])
      for (const table of spelled) {
        const doubt = yield* table.spelledValues.check(database)
        if (doubt !== undefined) table.distrust(doubt, transaction.lsn)
      }
      for (const table of setup.tables) {
        for (const [format, rows] of table.incomplete) {
          const size = yield* completeGenerated(database, table, format, rows, transaction.xid)
          table.generatedSize = Math.max(size / rows.length, table.generatedSize / 8)
        }
        table.incomplete.clear()
      }
    })
  }

  /** For a change: false if its transaction was captured before, and has come again only to prove the log's history. */
  private isNew(): boolean {
    const { transaction, last, setup } = this
    const isNew = transaction.lsn >= setup.start
    if (transaction !== last && !isNew && !this.proof.admits(transaction)) throw lostSlot(setup.stream.slot, OTHER_LOG)
    this.last = transaction
    if (!isNew) this.described = []
    return isNew
  }

  /** How to read a row, or `undefined` if only a backfill can bring what it has. */
  private formatFor(feed: Feed, { before }: RowMessage): RowFormat | undefined {
    const { table } = feed
    const { lsn } = this.transaction
    if (table.isCovered(this.transaction)) return undefined
    if (feed.doubt !== undefined) table.distrust(feed.doubt, lsn)
    const { uniqueSince, doubt } = table.progress
    if (doubt?.losesRows && table.rereads) return undefined
    if (feed.doubt && !table.bound.keyColumns.every((key) => feed.columns.some(({ name }) => name === key)))
      return undefined
    if (feed.format === undefined && this.mayExpose(feed)) return void table.distrust(REDACTED_RENAMED, lsn)
    feed.format ??= table.formatOf(feed.columns, feed.doubt !== undefined)
    // Only a full identity lets a row change while its key has no index.
    if (uniqueSince && before && feed.format.hasWholeOldRows && lsn < parseLsn(uniqueSince))
      table.distrust(KEY_REMADE, lsn)
    return feed.format
  }

  private mayExpose({ table: { redaction, bound, layout }, columns, doubt }: Feed): boolean {
    return columns.some(({ name }) => redaction.mayExpose(bound, layout.last, name, doubt !== undefined))
  }

  /** Before the first row of a partition that is published as its root, the log describes the root and then the partition. */
  private notePartition(oid: number): void {
    const [root, leaf = 0] = this.described
    this.described = []
    for (const { table, isPartition } of root === oid ? this.feedsOf(oid) : []) {
      const isKnown =
        isPartition || !table.bound.table.partitioned || this.feedsOf(leaf).some((feed) => feed.table === table)
      if (leaf !== 0 && !isKnown && !table.isCovered(this.transaction))
        table.distrust(PARTITION_GONE, this.transaction.lsn)
    }
  }

  /** The log describes a relation anew after any DDL on it. Gives the tables whose catalogs are still to be checked. */
  private describe(oid: number, columns: ReadonlyArray<RelationColumn>): Effect.Effect<Array<CapturedTable>, Failure> {
    const feeds = this.feedsOf(oid)
    this.described = [...this.described.slice(-1), oid]
    for (const feed of feeds) {
      const doubt = doubtAbout(feed.table.bound, feed.table.layout.last, columns, feed.isPartition)
      Object.assign(feed, { columns, doubt, format: undefined })
    }
    // A relation that is not known here may be a new partition.
    const tables = feeds.length > 0 ? feeds.map(({ table }) => table) : this.setup.tables.filter(isPartitioned)
    const isAsExpected = ({ table, doubt }: Feed): boolean =>
      doubt === undefined && matchesCatalog(table.bound, columns)
    if (feeds.length > 0 ? feeds.every(isAsExpected) : tables.length === 0) return Effect.succeed(tables)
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
    }).pipe(
      // DDL may have made the query fail. If the catalogs do not show it, the row's key is one that its type has lost.
      Effect.tapErrorTag("Blocked", () => checkTables(this.database, [table])),
      Effect.catchIf(
        ({ cause }) => /^22(?!021|P05)/.test(serverError(cause)?.code ?? ""),
        () => Effect.sync(() => table.distrust(KEY_GONE, this.transaction.lsn)),
      ),
    )
  }

  private note(message: Exclude<LogMessage, { tag: "row" | "relation" }>, changes: Array<Change>): void {
    if (message.tag === "truncate") {
      this.described = []
      if (this.isNew()) this.truncate(message.oids, changes)
      return
    }
    if (!this.proof.isProven && !this.proof.reach(message.lsn)) throw lostSlot(this.setup.stream.slot, OTHER_LOG)
    if (message.tag === "begin") {
      this.transaction = { xid: message.xid, lsn: message.lsn, time: message.time, previous: this.position, ordinal: 0 }
      this.backfill.noteStreamed(message.xid)
    } else if (message.lsn > this.position) this.position = message.lsn
  }

  private truncate(oids: ReadonlyArray<number>, changes: Array<Change>): void {
    for (const table of new Set(oids.flatMap((oid) => this.feedsOf(oid)).map((feed) => feed.table))) {
      table.noteTruncation(this.transaction.xid)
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
