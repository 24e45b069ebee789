import type { Change, JsonObject, MutableObject } from "@tailrace/documents"
import { identityOf } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import type { BoundTable } from "./bound-table.js"
import type { Context, Doubt, TableProgress } from "./config.js"
import { type HeldRow, tupleOf } from "./copy-out.js"
import { DeferredKeys } from "./deferred-keys.js"
import type { StoredLayout } from "./definition.js"
import { EarlyRows } from "./early-rows.js"
import type { Encoding } from "./encoding.js"
import type { Incomplete } from "./generated.js"
import { SpelledValues } from "./log-evidence.js"
import { type Lsn, parseLsn } from "./lsn.js"
import { SourceStamps, type Transaction } from "./metadata.js"
import type { RelationColumn, RowMessage, Tuple } from "./pgoutput.js"
import { unreadAt } from "./progress.js"
import type { Redaction } from "./redaction.js"
import { RowFormat } from "./row-format.js"
import { RowMemory } from "./row-memory.js"
import type { Snapshot } from "./snapshots.js"

/** Past this many, the held rows are sifted at once, since the log may be any length behind. */
const MAX_SUPERSEDED = 100_000

/** Turns one table's log messages and backfilled rows into changes, always with whole rows. */
export class CapturedTable {
  /** The columns as the backfill reads them. */
  readonly scanFormat: RowFormat
  /** Its collection is keyed by places in the log, and holds each change as a document of its own. */
  readonly isEventLog: boolean
  readonly deferredKeys: DeferredKeys | undefined
  readonly earlyRows: EarlyRows
  /** The documents that wait for their generated columns. */
  readonly incomplete = new Map<RowFormat, Array<Incomplete>>()
  /** Backfilled rows that wait for the log to catch up, and the identities of those that a change has superseded. */
  private held: { readonly rows: ReadonlyArray<HeldRow>; readonly superseded: Set<string> } | undefined
  /** For an event log: what its backfill sees, once that has begun. */
  snapshot: Snapshot | undefined
  /** `progress.since`, parsed. */
  since: Lsn
  /** Every transaction before it had ended when its layout was last found to hold. */
  horizon: number | undefined
  /** How many characters a row's generated columns have had of late. The first guess is high, to keep a batch small. */
  generatedSize = 64 * 1024
  readonly spelledValues: SpelledValues
  readonly redaction: Redaction
  readonly types: TypeCatalog
  readonly encoding: Encoding
  /** It is read again when in doubt. Otherwise a warning asks for that. */
  readonly rereads: boolean
  private readonly memory: RowMemory
  private readonly stamps: SourceStamps | undefined

  constructor(
    readonly bound: BoundTable,
    public progress: TableProgress,
    readonly layout: StoredLayout,
    { types, encoding, redaction }: Pick<CapturedTable, "types" | "encoding" | "redaction">,
    { state, config }: Context,
  ) {
    this.types = types
    this.encoding = encoding
    this.redaction = redaction
    this.rereads = config.rereadOnSchemaChange && !bound.skipsBackfill
    this.spelledValues = new SpelledValues(bound)
    const identity = identityOf(bound.table)
    this.scanFormat = this.formatOf(
      bound.columns.map((column) => ({
        ...column,
        isIdentity: identity === "all" || (identity?.includes(column.name) ?? false),
      })),
    )
    this.isEventLog = bound.keyColumns.length === 0
    this.since = parseLsn(progress.since)
    this.memory = new RowMemory(state.space(bound.id), this)
    this.earlyRows = new EarlyRows(state.space(`early rows of ${bound.id}`), this)
    this.deferredKeys = bound.hasDeferrableKey ? new DeferredKeys(state.space(`keys of ${bound.id}`)) : undefined
    this.stamps = config.metadata ? new SourceStamps(bound.table, config.sourceTag) : undefined
  }

  formatOf(columns: ReadonlyArray<RelationColumn>, isInDoubt = false): RowFormat {
    return new RowFormat(this.bound, columns, this.types, this.redaction, isInDoubt)
  }

  /** Whether the backfill will have all that this transaction did, which must then not be captured from the log. */
  isCovered({ lsn, xid }: Transaction): boolean {
    if (lsn < this.since && this.progress.skips === "all") return true
    return this.isEventLog && !this.progress.backfilled && (this.snapshot?.sees(xid) ?? true)
  }

  /** Its progress as the checkpoint may have it, without a key that is redacted. */
  get storedProgress(): TableProgress {
    const { progress, bound, redaction } = this
    return progress.after !== null && bound.scanColumns.some((name) => redaction.covers(name))
      ? { ...progress, after: null }
      : progress
  }

  /** Takes values that are redacted now out of a state that was written before they were. It yields after each entry. */
  *conceal(): Iterable<void> {
    yield* this.memory.conceal(this.scanFormat)
    yield* this.deferredKeys?.clear() ?? []
  }

  /** Notes what the log shows at `lsn`, unless a warning or a backfill since then has dealt with it already. */
  distrust(doubt: Doubt, lsn: Lsn): void {
    const { progress } = this
    const isDealtWith = lsn < this.since && !(doubt.losesRows && progress.skips === "outdated")
    if (!isDealtWith && (!progress.doubt || doubt.losesRows)) this.progress = { ...progress, doubt }
  }

  /** Fills an update's unchanged values from what is known. False if some must be fetched from the source. */
  fill(format: RowFormat, { before, after }: RowMessage, { lsn }: Transaction): boolean {
    if (after === undefined || !after.includes(undefined)) return true
    const remembered = this.memory.recall(format, before ?? after, lsn < this.since)
    after.forEach((value, index) => {
      // An old tuple has NULL for the columns outside the identity, and an unchanged TOASTed value is never NULL.
      if (value === undefined) after[index] = before?.[index] ?? remembered?.[index] ?? undefined
    })
    return !after.includes(undefined)
  }

  /** Adds the changes of an insert, a delete, or an update that has been filled. */
  applyRow(format: RowFormat, message: RowMessage, transaction: Transaction, changes: Array<Change>): void {
    const { before, after, isInsert } = message
    const identified = before ?? after
    if (identified === undefined) return
    const source = this.stamps?.ofChange(transaction)
    const old = isInsert ? undefined : format.identityIsKey ? before : this.memory.recall(format, identified, true)
    if (old !== undefined && (after === undefined || !format.sameKey(old, after))) {
      const document = source ? format.oldDocument(old) : format.document(old, format.keyIndexes)
      if (source) document._meta = { op: "d", source }
      changes.push(this.change(this.isEventLog ? "put" : "delete", document))
    }
    if (before !== undefined) {
      this.supersede(format, before)
      this.memory.forget(format, before)
    }
    if (after === undefined) return
    const isBehind = transaction.lsn < this.since
    this.supersede(format, after)
    this.memory.keep(format, after, isBehind)
    const isReadAgain = isBehind && this.progress.skips === "outdated"
    // Its values would be wrong, and a backfill is about to bring the right ones.
    if ((isReadAgain || (this.progress.doubt && this.rereads)) && format.isOutdated) return
    this.spelledValues.note(format.names, after)
    if (!this.progress.backfilled && !this.isEventLog && !isReadAgain) this.earlyRows.note(format.identify(after))
    const previous = source &&
      before &&
      format.identityIsKey && { before: this.redaction.redact(format.oldDocument(before)) }
    this.put(format, after, source && { op: isInsert ? "c" : "u", source, ...previous }, changes)
  }

  hold(rows: ReadonlyArray<HeldRow>): void {
    this.held = { rows, superseded: new Set() }
  }

  /** Adds the held rows of a backfill's chunk that nothing has superseded. */
  releaseRows(changes: Array<Change>): void {
    let ordinal = this.progress.rows
    const { rows = [], superseded } = this.held ?? {}
    const mayBeKnown = !this.isEventLog && (superseded?.size !== 0 || this.progress.hasEarlyRows)
    for (const held of rows) {
      const row = tupleOf(held)
      const identity = mayBeKnown ? this.scanFormat.identify(row) : undefined
      if (identity !== undefined && (superseded?.has(identity) || this.earlyRows.has(identity))) continue
      this.memory.keep(this.scanFormat, row, false)
      this.put(this.scanFormat, row, this.stamps && { op: "c", source: this.stamps.ofBackfill(ordinal++) }, changes)
    }
    this.held = undefined
  }

  /** The log shows that a transaction has truncated all of it, which explains the files that this has given it. */
  noteTruncation(xid: number): void {
    const { awaited = null } = this.progress
    this.progress = { ...this.progress, truncatedBy: xid, awaited: awaited?.xid === xid ? null : awaited }
  }

  /** The doubt that the log has raised up to `position`, by what it has shown or has failed to show. */
  doubtAt(position: Lsn): Doubt | undefined {
    const { awaited, doubt } = this.progress
    if (!awaited || position < parseLsn(awaited.until)) return doubt ?? undefined
    this.progress = { ...this.progress, awaited: null, doubt: { why: awaited.why, losesRows: true } }
    return this.progress.doubt ?? undefined
  }

  /** After a truncation the log has every row there is, so a backfill has nothing left to do. */
  truncate({ lsn }: Transaction, changes: Array<Change>): void {
    changes.push(this.change("truncate", {}))
    this.held = undefined
    const isLogWhole = lsn >= this.since || this.progress.skips === "none"
    const { progress } = this
    this.progress = { ...progress, epoch: progress.epoch + 1, ...(isLogWhole && { backfilled: true, after: null }) }
  }

  /** For a table whose collection has been emptied at setup. */
  startOver(now: Lsn): void {
    if (this.bound.skipsBackfill) return
    this.since = now
    this.progress = { ...this.progress, ...unreadAt(now), skips: "all" }
  }

  private put(format: RowFormat, row: Tuple, meta: JsonObject | undefined, changes: Array<Change>): void {
    const document = format.document(row)
    if (meta !== undefined) document._meta = meta
    changes.push(this.change("put", document))
    if (format.unlogged.length === 0) return
    if (!this.incomplete.has(format)) this.incomplete.set(format, [])
    this.incomplete.get(format)?.push({ document, row })
  }

  private supersede(format: RowFormat, row: Tuple): void {
    const { held } = this
    if (held === undefined || this.isEventLog || held.superseded.add(format.identify(row)).size < MAX_SUPERSEDED) return
    const rows = held.rows.filter((each) => !held.superseded.has(this.scanFormat.identify(tupleOf(each))))
    this.hold(rows)
  }

  private change(op: Change["op"], document: MutableObject): Change {
    return { collection: this.bound.target.name, op, document }
  }
}
