import {
  type Change,
  type Document,
  type JsonObject,
  type MutableObject,
  packKey,
  parsePointer,
  setOwn,
} from "@tailrace/documents"
import {
  Blocked,
  type CaptureBinding,
  type Failure,
  guard,
  keyRedactor,
  type StateSpace,
  suggest,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database, TextRow } from "../connection.js"
import { serverError } from "../errors.js"
import { RowStream } from "../row-stream.js"
import type { BatchContext, BatchResource, PollProgress } from "./config.js"
import type { Dialect } from "./dialects.js"
import { rowDecoder } from "./documents.js"
import { hasNullCursors } from "./null-cursors.js"
import { foldedName, queryOf, withFoldedNames, writtenSince } from "./query.js"
import { refuseHiddenRows } from "./row-security.js"
import { type PollSchedule, parseSchedule } from "./schedule.js"
import { mayTie } from "./ties.js"

export const ROW_ID = "/_meta/row_id"
const DELETES_PER_EMISSION = 1000
/** There is no such table, column or schema. */
const UNKNOWN_NAME = /^(?:42P01|42703|3F000)$/

/** Emits changes, and with `progress` also ends the transaction there and waits until that is durable. */
export type Save = (changes: Array<Change>, progress?: PollProgress) => Effect.Effect<void, Failure>

/** What a poll has read, and has yet to emit. */
interface Polled {
  readonly changes: Array<Change>
  readonly meta: JsonObject
  readonly progress: PollProgress
}

/** Polls one binding. A full refresh is one transaction, with the deletes of the rows that it no longer finds. */
export class Poller {
  private progress: PollProgress
  private mustTruncate: boolean
  private foldsNames = false
  private hasRead = false
  private readonly id: string
  private readonly schedule: PollSchedule
  private readonly source: JsonObject
  private readonly isNumbered: boolean
  /** For a full refresh, by key: the poll that last found the row, and its key's columns. */
  private readonly seen: StateSpace<readonly [poll: number, key: Document]>
  private readonly redactKey: ReturnType<typeof keyRedactor>

  constructor(
    readonly binding: CaptureBinding<BatchResource>,
    last: PollProgress | undefined,
    context: BatchContext,
    private readonly dialect: Dialect,
    private readonly save: Save,
  ) {
    const { config, state } = context
    const { resource, target, backfill } = binding
    const { name, schema, table, cursor: cursorNames } = resource
    const resumes = last?.backfill === backfill && JSON.stringify(last.cursorNames) === JSON.stringify(cursorNames)
    const polls = last?.polls ?? 0
    this.progress = resumes ? last : { backfill, cursorNames, cursor: null, polledAt: null, rows: 0, polls }
    this.mustTruncate = last !== undefined && !resumes
    this.schedule = parseSchedule(resource.poll ?? config.poll ?? dialect.poll) as PollSchedule
    const tag = config.sourceTag
    this.source = { resource: name, ...(schema && { schema }), ...(table && { table }), ...(tag && { tag }) }
    this.isNumbered = target.key.join() === ROW_ID
    this.id = `${name} into ${target.name}`
    this.seen = state.space(this.id)
    this.redactKey = keyRedactor(context, target)
  }

  get dueAt(): number {
    return this.progress.polledAt === null ? 0 : this.schedule(this.progress.polledAt)
  }

  /** Whether to poll again with the names in lower case. On Redshift, `Orders` may stand for the table `orders`. */
  foldsNamesAfter({ cause }: Failure): boolean {
    if (!this.dialect.foldsNames || this.foldsNames || this.hasRead || this.progress.hasExactNames) return false
    this.foldsNames = UNKNOWN_NAME.test(serverError(cause)?.code ?? "")
    return this.foldsNames
  }

  /** Runs the query, and emits its rows. Call it in a transaction. */
  read(database: Database, now: number): Effect.Effect<Polled, Failure> {
    return Effect.gen(this, function* () {
      const { binding, dialect, progress: before } = this
      const { resource, target } = binding
      const isFull = resource.cursor.length === 0
      const byVersion = dialect.hasRowVersions && resource.template === undefined && resource.cursor.join() === "txid"
      if (resource.visibleRowsOnly && isFull && this.isNumbered) {
        const message = "with visibleRowsOnly, a hidden row's number would go to another row, and overwrite it"
        return yield* new Blocked({ message, remedy: "Key the collection by the table's own columns." })
      }
      yield* refuseHiddenRows(database, resource)
      const types = yield* dialect.types(database)
      // A transaction that is still running may commit rows with a lower id than those read now.
      const oldestRunning = byVersion
        ? [(yield* database.one<{ id: string }>("SELECT txid_snapshot_xmin(txid_current_snapshot()) AS id")).id]
        : undefined
      const { text, values } = (byVersion ? writtenSince : queryOf)(resource, before.cursor)
      const stream = new RowStream(database, this.foldsNames ? withFoldedNames(text) : text, values)
      const meta = { polled: new Date(now).toISOString(), source: this.source }
      const firstId = isFull ? 0 : before.rows
      let changes: Array<Change> = this.mustTruncate ? [{ collection: target.name, op: "truncate", document: {} }] : []
      let { cursor } = before
      let index = 0
      let hasNulls = false

      for (let isLast = false; !isLast; ) {
        const part = yield* stream.next
        isLast = part.isLast
        if (part.rows.length === 0) continue
        this.hasRead = true
        const decode = yield* guard(() => rowDecoder(stream.fields, target, types, dialect))
        const places = byVersion ? [] : yield* guard(() => this.cursorPlaces(stream))
        /** The last place where the cursor moved on. Between rows that share a value, no checkpoint may fall. */
        let safe: { count: number; progress: PollProgress } | undefined
        const hadNulls = hasNulls
        const add = (row: TextRow): void => {
          const next = places.map((place) => row[place] ?? null)
          if (next.includes(null)) hasNulls = true
          else if (!byVersion) {
            if (!hasNulls && cursor?.some((value, place) => !mayTie(value, next[place] as string)))
              safe = { count: changes.length, progress: { ...before, cursor, rows: firstId + index } }
            cursor = next as Array<string>
          }
          const document = decode(row)
          const id = firstId + index
          const op = this.isNumbered && isFull ? { op: id < before.rows ? "u" : "c" } : {}
          document._meta = { ...meta, index: index++, row_id: id, ...op }
          if (isFull && !this.isNumbered) this.noteSeen(document, before.polls)
          changes.push({ collection: target.name, op: "put", document })
        }
        yield* guard(() => part.rows.forEach(add))
        if (hasNulls && !hadNulls) yield* this.reportNulls(true)
        if (safe !== undefined) yield* this.save(changes.splice(0, safe.count), safe.progress)
        yield* this.save(changes)
        changes = []
      }

      const isAsked = dialect.hasRowVersions && !isFull && !byVersion && before.cursor !== null
      const hasNullsNow = isAsked ? yield* hasNullCursors(database, resource) : undefined
      if (!hasNulls && (before.cursor === null || hasNullsNow !== undefined))
        yield* this.reportNulls(hasNullsNow === true)
      const progress = { ...before, cursor: oldestRunning ?? cursor, polledAt: now, rows: firstId + index }
      return { changes, meta, progress }
    })
  }

  /** Emits the deletes, and ends the poll. It needs the server no more. */
  finish({ changes, meta, progress }: Polled): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { cursor, visibleRowsOnly } = this.binding.resource
      yield* this.reportHidden
      const vanished = cursor.length === 0 && !visibleRowsOnly ? this.vanished(progress.rows, meta) : [].values()
      while (yield* guard(() => fill(changes, vanished))) yield* this.save(changes.splice(0))
      const hasExactNames = this.dialect.foldsNames && !this.foldsNames
      this.progress = { ...progress, polls: progress.polls + 1, ...(hasExactNames && { hasExactNames }) }
      this.mustTruncate = false
      yield* this.save(changes, this.progress)
    })
  }

  private reportNulls(areThere: boolean): Effect.Effect<void, Failure> {
    const warning = {
      place: this.binding.resource.name,
      message: "its cursor has NULLs; later polls do not find such rows",
      remedy: "Fill the cursor's columns or choose others, and run tailrace backfill.",
    }
    return Warnings.report(`null cursors of ${this.id}`, areThere ? [warning] : [])
  }

  /** With `visibleRowsOnly`, says whether the collection has rows that this poll has not found. */
  private readonly reportHidden: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { name, visibleRowsOnly } = this.binding.resource
    const isKept = yield* guard(() => {
      let isAnyMissing = false
      for (const [packed, [poll]] of visibleRowsOnly ? this.seen.scan() : []) {
        if (poll === this.progress.polls) continue
        if (this.mustTruncate) this.seen.delete(packed)
        else isAnyMissing = true
      }
      return isAnyMissing
    })
    const message = "rows that it had are now deleted or hidden by row security, and they stay in the collection"
    const remedy = "Run tailrace backfill to keep only the rows that are visible now."
    yield* Warnings.report(`hidden rows of ${this.id}`, isKept ? [{ place: name, message, remedy }] : [])
  })

  private cursorPlaces({ fields }: RowStream): Array<number> {
    const names = fields.map(({ name }) => name)
    return this.binding.resource.cursor.map((name) => {
      if (this.binding.target.writeSchema.redacts(name)) {
        const message = `the cursor's column ${name} is redacted, but a cursor's value must be kept in clear`
        throw new Blocked({ message, remedy: "Choose another cursor, or none." })
      }
      if (names.includes(name)) return names.indexOf(name)
      const folded = this.dialect.foldsNames ? names.map(foldedName).indexOf(foldedName(name)) : -1
      if (folded >= 0) return folded
      const remedy = suggest(name, names, "Select it in the template, or correct the cursor.")
      throw new Blocked({ message: `the query's result lacks the cursor's column ${name}`, remedy })
    })
  }

  private noteSeen(document: Document, poll: number): void {
    const { keyOf } = this.binding.target
    const stored = this.redactKey?.(document) ?? document
    // It may be there in clear from before it was redacted, and would then count as vanished.
    if (stored !== document) this.seen.delete(packKey(keyOf(document)))
    this.seen.set(packKey(keyOf(stored)), [poll, this.keyIn(stored)])
  }

  private keyIn(document: Document): Document {
    const key: MutableObject = {}
    for (const [name = ""] of this.binding.target.key.map(parsePointer)) setOwn(key, name, document[name] ?? null)
    return key
  }

  /** The deletes of what the last full refresh had, and this one of `found` rows has not. */
  private *vanished(found: number, meta: JsonObject): Generator<Change> {
    const { rows, polls } = this.progress
    const collection = this.binding.target.name
    for (let id = found; this.isNumbered && id < rows; id++) {
      yield { collection, op: "delete", document: { _meta: { ...meta, index: id, row_id: id, op: "d" } } }
    }
    for (const [packed, [poll, key]] of this.seen.scan()) {
      if (poll === polls) continue
      this.seen.delete(packed)
      const _meta = { ...meta, ...(key._meta as JsonObject | undefined), op: "d" }
      if (!this.mustTruncate) yield { collection, op: "delete", document: { ...key, _meta } }
    }
  }
}

/** Moves changes into a list until that is full, and then gives true. */
function fill(changes: Array<Change>, more: Iterator<Change>): boolean {
  while (changes.length < DELETES_PER_EMISSION) {
    const next = more.next()
    if (next.done) return false
    changes.push(next.value)
  }
  return true
}
