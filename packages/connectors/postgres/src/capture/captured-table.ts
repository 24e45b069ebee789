import type { Change } from "@tailrace/documents"
import type { State, StateSpace } from "@tailrace/pipeline"
import { identityOf } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import type { TableProgress } from "./config.js"
import type { RelationColumn, RowMessage, Tuple } from "./pgoutput.js"
import type { BoundTable } from "./prerequisites.js"
import { RowFormat } from "./row-format.js"

/** Postgres moves values out of line only from rows of about 2 kB. Half of that allows for text being denser. */
const LARGE_ROW_CHARACTERS = 1000

/** The columns of a row that the log may later leave out. One from an earlier epoch counts for nothing. */
type Remembered = readonly [epoch: number, columns: { readonly [name: string]: string | null }]

/**
 * Turns one table's log messages and backfilled rows into changes, always with whole rows.
 * The log leaves out unchanged TOASTed values, and the old key where the replica identity is another index, so
 * those are remembered in the capture's state.
 */
export class CapturedTable {
  /** The columns as the backfill reads them. */
  readonly scanFormat: RowFormat
  /** The columns as the log last described them. */
  logFormat: RowFormat
  /** Backfilled rows that wait for the log to catch up, by identity. A change to one supersedes it. */
  heldRows: Map<string, Tuple> | undefined
  private readonly memory: StateSpace<Remembered>

  constructor(
    readonly bound: BoundTable,
    public progress: TableProgress,
    private readonly types: TypeCatalog,
    state: State,
  ) {
    const identity = identityOf(bound.table)
    const columns = bound.table.columns
      .filter((column) => !column.generated)
      .map((column) => ({ ...column, isIdentity: identity === "all" || (identity?.includes(column.name) ?? false) }))
    this.scanFormat = new RowFormat(bound, columns, types)
    this.logFormat = this.scanFormat
    this.memory = state.space(bound.id)
  }

  describe(columns: ReadonlyArray<RelationColumn>): void {
    this.logFormat = new RowFormat(this.bound, columns, this.types)
  }

  /** Fills an update's unchanged values from what is known. False if some must be fetched from the source. */
  fill({ before, after }: RowMessage): boolean {
    if (after === undefined || !after.includes(undefined)) return true
    const format = this.logFormat
    const remembered = this.recall(format, before ?? after)
    after.forEach((value, index) => {
      // An old tuple has NULL for the columns outside the identity, and an unchanged TOASTed value is never NULL.
      if (value === undefined) after[index] = before?.[index] ?? remembered?.[index] ?? undefined
    })
    return !after.includes(undefined)
  }

  /** Adds the changes of an insert, a delete, or an update that has been filled. */
  applyRow({ before, after, isInsert }: RowMessage, changes: Array<Change>): void {
    const format = this.logFormat
    const identified = before ?? after
    if (identified === undefined) return
    const old = isInsert ? undefined : format.identityIsKey ? before : this.recall(format, identified)
    if (old !== undefined && (after === undefined || !format.sameKey(old, after))) {
      changes.push(this.change("delete", format.document(old, format.keyIndexes)))
    }
    if (before !== undefined) this.forget(format, before)
    if (after !== undefined) this.put(format, after, changes)
  }

  put(format: RowFormat, row: Tuple, changes: Array<Change>): void {
    changes.push(this.change("put", format.document(row)))
    const isLarge = !format.hasWholeOldRows && characters(row) >= LARGE_ROW_CHARACTERS
    this.forget(format, row)
    if (format.identityIsKey && !isLarge) return
    const kept = isLarge ? [...row.keys()] : format.keyIndexes
    const columns = Object.fromEntries(kept.map((index) => [format.names[index], row[index] ?? null]))
    this.memory.set(format.identify(row), [this.progress.epoch, columns])
    if (!this.progress.remembers) this.progress = { ...this.progress, remembers: true }
  }

  /** After a truncation the log has every row there is, so a backfill has nothing left to do. */
  truncate(changes: Array<Change>): void {
    changes.push(this.change("truncate", {}))
    this.heldRows = undefined
    this.progress = { ...this.progress, epoch: this.progress.epoch + 1, backfilled: true, after: null }
  }

  private forget(format: RowFormat, row: Tuple): void {
    if (this.heldRows === undefined && !this.progress.remembers) return
    const identity = format.identify(row)
    this.heldRows?.delete(identity)
    if (this.progress.remembers) this.memory.delete(identity)
  }

  private recall(format: RowFormat, row: Tuple): Tuple | undefined {
    const [epoch, columns = {}] = (this.progress.remembers && this.memory.get(format.identify(row))) || []
    if (epoch !== this.progress.epoch) return undefined
    return format.names.map((name) => (Object.hasOwn(columns, name) ? columns[name] : undefined))
  }

  private change(op: Change["op"], document: Change["document"]): Change {
    return { collection: this.bound.target.name, op, document }
  }
}

function characters(row: Tuple): number {
  let count = 0
  for (const value of row) count += value?.length ?? 0
  return count
}
