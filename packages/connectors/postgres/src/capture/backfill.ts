import type { Change } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import type { CapturedTable } from "./captured-table.js"
import type { Context } from "./config.js"
import type { Lsn } from "./lsn.js"
import { type Chunk, readChunk } from "./scan.js"
import { placeFence, Snapshot, writersOf } from "./snapshots.js"

/** The first chunk of a table is small, since nothing is known yet about the width of its rows. */
const FIRST_CHUNK_ROWS = 256
const MAX_UNSEEN = 100_000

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
  private lastSnapshot: Snapshot | undefined

  private constructor(
    private readonly database: Database,
    private readonly context: Context,
    private pending: ReadonlyArray<CapturedTable>,
    private unseen: Array<number>,
  ) {}

  /** An earlier run may have streamed a commit that is not visible yet, so it waits for the tables' writers too. */
  static start(
    database: Database,
    context: Context,
    tables: ReadonlyArray<CapturedTable>,
  ): Effect.Effect<Backfill, Failure> {
    const pending = tables.filter((table) => !table.progress.backfilled)
    const writers =
      pending.length === 0
        ? Effect.succeed([])
        : writersOf(
            database,
            pending.map(({ bound }) => bound.table.oid),
          )
    return Effect.map(writers, (unseen) => {
      const backfill = new Backfill(database, context, pending, unseen)
      for (const table of tables) backfill.report(table)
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

  /** Reads the next chunk, unless one is held or a streamed transaction is not visible yet. */
  readonly advance: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const [table] = this.pending
    if (table === undefined || (this.held !== undefined && this.unseen.length < MAX_UNSEEN)) return
    for (let attempt = 0; this.unseen.length > 0 && attempt < 5; attempt++) {
      if (attempt > 0) yield* Effect.sleep(2 ** attempt)
      const snapshot = yield* Snapshot.take(this.database)
      this.unseen = this.unseen.filter((xid) => !snapshot.sees(xid))
      this.lastSnapshot = snapshot
    }
    if (this.held !== undefined || this.unseen.length > 0) return

    const limit = Math.min(this.limit, this.context.config.backfillChunkSize)
    const chunk = yield* readChunk(this.database, table, limit)
    this.limit = chunk.isLast ? FIRST_CHUNK_ROWS : chunk.rows.length < limit ? chunk.rows.length : limit * 4
    this.held = { ...chunk, table, fence: yield* placeFence(this.database) }
    table.heldRows = new Map(chunk.rows.map((row) => [table.scanFormat.identify(row), row]))
  })

  /** Adds the held chunk's rows, if the log has passed its fence. Call it only between transactions. */
  release(position: Lsn, changes: Array<Change>): boolean {
    const { held } = this
    const isDue = held !== undefined && position >= held.fence
    if (isDue) {
      const { table, rows, isLast } = held
      const { heldRows, scanFormat } = table
      this.held = undefined
      table.heldRows = undefined
      for (const row of heldRows?.values() ?? []) table.put(scanFormat, row, changes)
      const after = table.bound.scanColumns.map((name) => String(rows.at(-1)?.[scanFormat.indexOf(name)]))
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
