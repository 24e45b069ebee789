import type { Change } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as ScopedRef from "effect/ScopedRef"
import type { Database } from "../connection.js"
import { parentsFirst } from "../tables.js"
import type { CapturedTable } from "./captured-table.js"
import type { Context } from "./config.js"
import { tupleOf } from "./copy-out.js"
import type { Fences } from "./fences.js"
import type { Lsn } from "./lsn.js"
import { type Chunk, type LastKey, NO_ROWS, readChunk, readLastKey, scanWhole } from "./scan.js"
import type { Setup } from "./setup.js"
import { Snapshot, writersOf } from "./snapshots.js"
import { checkTables, unlessLocked } from "./watch.js"

/** The first chunk of a table is small, since nothing is known yet about the width of its rows. */
const FIRST_CHUNK_ROWS = 256
const MAX_UNSEEN = 100_000
const NO_SCAN: Effect.Effect<Chunk, Failure> = Effect.succeed(NO_ROWS)

/**
 * Reads tables in chunks while the log streams. A chunk is held until the log has passed a fence placed after it;
 * rows that change meanwhile are dropped from it, so what remains is exactly the source at that point of the log.
 *
 * That needs every transaction already streamed to be visible to the chunk's query. A commit reaches the log before
 * it becomes visible, by seconds under synchronous replication, so the streamed ones are checked first.
 */
export class Backfill {
  private held: (Chunk & { readonly table: CapturedTable; readonly fence: Lsn }) | undefined
  private limit = FIRST_CHUNK_ROWS
  /** A chunk of this table was cut short by its size. What a chunk reads beyond that is read in vain. */
  private isNearFull = false
  /** Where each table's backfill ends. The log brings any row beyond, so inserts cannot keep it going for good. */
  private readonly ends = new Map<CapturedTable, LastKey>()
  private lastSnapshot: Snapshot | undefined

  private constructor(
    private readonly database: Database,
    private readonly context: Context,
    private readonly fences: Fences,
    /** The running query of a table that has no key. */
    private readonly scan: ScopedRef.ScopedRef<Effect.Effect<Chunk, Failure>>,
    private pending: ReadonlyArray<CapturedTable>,
    private unseen: Array<number>,
  ) {}

  /** An earlier run may have streamed a commit that is not visible yet, so it waits for the tables' writers too. */
  static start(database: Database, context: Context, setup: Setup): Effect.Effect<Backfill, Failure, Scope.Scope> {
    return Effect.gen(function* () {
      const priority = ({ bound }: CapturedTable): number => bound.resource.priority ?? 0
      const pending = parentsFirst(setup.tables, ({ bound }) => bound.table)
        .filter((table) => !table.progress.backfilled)
        .sort((left, right) => priority(right) - priority(left))
      const oids = pending.map(({ bound }) => bound.table.oid)
      const unseen = oids.length === 0 ? [] : yield* writersOf(database, oids)
      const scan = yield* ScopedRef.make(() => NO_SCAN)
      const backfill = new Backfill(database, context, setup.fences, scan, pending, unseen)
      for (const table of setup.tables) backfill.report(table)
      return backfill
    })
  }

  get isDone(): boolean {
    return this.pending.length === 0
  }

  get fence(): Lsn | undefined {
    return this.held?.fence
  }

  noteStreamed(xid: number): void {
    if (!this.isDone && !this.lastSnapshot?.sees(xid)) this.unseen.push(xid)
  }

  /** Reads the next chunk, unless one is held, the log is too far behind, or a streamed commit is not visible yet. */
  advance(position: Lsn): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const [table] = this.pending
      const mustWait = table === undefined || this.held !== undefined || position < table.since
      if (mustWait && this.unseen.length < MAX_UNSEEN) return
      for (let attempt = 0; this.unseen.length > 0 && attempt < 5; attempt++) {
        if (attempt > 0) yield* Effect.sleep(2 ** attempt)
        const snapshot = yield* Snapshot.take(this.database)
        this.unseen = this.unseen.filter((xid) => !snapshot.sees(xid))
        this.lastSnapshot = snapshot
      }
      if (mustWait || this.unseen.length > 0) return

      const chunk = yield* unlessLocked(table.isEventLog ? this.readWithoutKey(table) : this.readByKey(table))
      if (chunk === undefined) return
      this.held = { ...chunk, table, fence: yield* this.fences.place }
      table.hold(chunk.rows)
    })
  }

  private readByKey(table: CapturedTable): Effect.Effect<Chunk, Failure> {
    const limit = Math.min(this.limit, this.context.config.backfillChunkSize)
    // DDL may have made the query fail, or changed what its values mean.
    const check = (): Effect.Effect<void, Failure> => checkTables(this.database, [table])
    const read = Effect.gen(this, function* () {
      if (!this.ends.has(table)) this.ends.set(table, yield* readLastKey(this.database, table))
      return yield* readChunk(this.database, table, limit, this.ends.get(table))
    })
    return Effect.tap(Effect.tapBoth(read, { onFailure: check, onSuccess: check }), ({ rows, isLast }) => {
      const isCut = rows.length < limit
      this.isNearFull = !isLast && (this.isNearFull || isCut)
      this.limit = isLast ? FIRST_CHUNK_ROWS : isCut ? rows.length : Math.ceil(limit * (this.isNearFull ? 1.2 : 4))
    })
  }

  private readWithoutKey(table: CapturedTable): Effect.Effect<Chunk, Failure> {
    return Effect.gen(this, function* () {
      if (table.snapshot === undefined) yield* ScopedRef.set(this.scan, scanWhole(this.database, table))
      const chunk = yield* Effect.flatten(ScopedRef.get(this.scan))
      if (chunk.isLast) yield* ScopedRef.set(this.scan, Effect.succeed(NO_SCAN))
      return chunk
    })
  }

  /** Adds the held chunk's rows, if the log has passed its fence. Call it only between transactions. */
  release(position: Lsn, changes: Array<Change>): boolean {
    const { held } = this
    const isDue = held !== undefined && position >= held.fence
    if (isDue) {
      const { table, rows, isLast } = held
      const { scanFormat } = table
      this.held = undefined
      table.releaseRows(changes)
      const last = tupleOf(rows.at(-1) ?? [])
      const after = table.bound.scanColumns.map((name) => String(last[scanFormat.indexOf(name)]))
      const backfilled = isLast || table.progress.backfilled
      table.progress = {
        ...table.progress,
        backfilled,
        after: backfilled ? null : after,
        rows: table.progress.rows + rows.length,
      }
      this.report(table)
    }
    if (this.held === undefined && !this.isDone) {
      for (const table of this.pending) if (table.progress.backfilled) this.report(table)
      this.pending = this.pending.filter((table) => !table.progress.backfilled)
    }
    return isDue
  }

  private report({ bound, progress }: CapturedTable): void {
    const { rows, backfilled: done } = progress
    this.context.reportBackfill(bound.target.name, {
      rows,
      done,
      estimatedRows: bound.table.estimatedRows || undefined,
    })
  }
}
