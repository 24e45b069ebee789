import {
  type Change,
  type Document,
  type JsonObject,
  type MutableObject,
  packKey,
  parsePointer,
  setOwn,
} from "@tailrace/documents"
import { Blocked, type CaptureBinding, type Failure, guard, type StateSpace, suggest } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database, TextRow } from "../connection.js"
import { RowStream } from "../row-stream.js"
import type { BatchContext, BatchResource, PollProgress } from "./config.js"
import type { Dialect } from "./dialects.js"
import { rowDecoder } from "./documents.js"
import { queryOf, writtenSince } from "./query.js"
import { type PollSchedule, parseSchedule } from "./schedule.js"
import { mayTie } from "./ties.js"

export const ROW_ID = "/_meta/row_id"
const DELETES_PER_EMISSION = 1000

/** Emits changes, and with `progress` also ends the transaction there and waits until that is durable. */
export type Save = (changes: Array<Change>, progress?: PollProgress) => Effect.Effect<void, Failure>

/** Polls one binding. A full refresh is one transaction, with the deletes of the rows that it no longer finds. */
export class Poller {
  private progress: PollProgress
  private mustTruncate: boolean
  private readonly schedule: PollSchedule
  private readonly source: JsonObject
  private readonly isNumbered: boolean
  /** For a full refresh, by key: the poll that last found the row, and its key's columns. */
  private readonly seen: StateSpace<readonly [poll: number, key: Document]>

  constructor(
    readonly binding: CaptureBinding<BatchResource>,
    last: PollProgress | undefined,
    { config, state }: BatchContext,
    private readonly dialect: Dialect,
    private readonly save: Save,
  ) {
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
    this.seen = state.space(`${name} into ${target.name}`)
  }

  get dueAt(): number {
    return this.progress.polledAt === null ? 0 : this.schedule(this.progress.polledAt)
  }

  poll(database: Database, now: number): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { binding, dialect, progress: before } = this
      const { resource, target } = binding
      const isFull = resource.cursor.length === 0
      const byVersion = dialect.hasRowVersions && resource.template === undefined && resource.cursor.join() === "txid"
      const types = yield* dialect.types(database)
      // A transaction that is still running may commit rows with a lower id than those read now.
      const oldestRunning = byVersion
        ? [(yield* database.one<{ id: string }>("SELECT txid_snapshot_xmin(txid_current_snapshot()) AS id")).id]
        : undefined
      const { text, values } = (byVersion ? writtenSince : queryOf)(resource, before.cursor)
      const stream = new RowStream(database, text, values)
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
        const decode = yield* guard(() => rowDecoder(stream.fields, target, types, dialect))
        const places = byVersion ? [] : yield* guard(() => this.cursorPlaces(stream))
        /** The last place where the cursor moved on. Between rows that share a value, no checkpoint may fall. */
        let safe: { count: number; progress: PollProgress } | undefined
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
          if (isFull && !this.isNumbered)
            this.seen.set(packKey(target.keyOf(document)), [before.polls, this.keyIn(document)])
          changes.push({ collection: target.name, op: "put", document })
        }
        yield* guard(() => part.rows.forEach(add))
        if (safe !== undefined) yield* this.save(changes.splice(0, safe.count), safe.progress)
        yield* this.save(changes)
        changes = []
      }

      if (hasNulls)
        yield* Effect.logWarning(`${resource.name}: its cursor has NULLs; later polls do not find such rows`)
      const vanished = isFull ? this.vanished(index, meta) : [].values()
      while (yield* guard(() => fill(changes, vanished))) yield* this.save(changes.splice(0))
      const rows = firstId + index
      this.progress = { ...before, cursor: oldestRunning ?? cursor, polledAt: now, rows, polls: before.polls + 1 }
      this.mustTruncate = false
      yield* this.save(changes, this.progress)
    })
  }

  private cursorPlaces({ fields }: RowStream): Array<number> {
    const names = fields.map(({ name }) => name)
    return this.binding.resource.cursor.map((name) => {
      if (names.includes(name)) return names.indexOf(name)
      const remedy = suggest(name, names, "Select it in the template, or correct the cursor.")
      throw new Blocked({ message: `the query's result lacks the cursor's column ${name}`, remedy })
    })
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
