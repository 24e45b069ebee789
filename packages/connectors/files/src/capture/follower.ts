import { type Change, type Document, stringifyJson } from "@tailrace/documents"
import { Blocked, type CaptureBinding, type CaptureContext, type Failure, guard, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { attempt, eachBatch } from "../attempt.js"
import { digestOf, type Input } from "../bytes/input.js"
import type { ParserOptions } from "../options.js"
import { openDocuments } from "../read.js"
import { placeIn } from "../table.js"
import type { FileResource } from "./config.js"
import { continues, findRenames, wholeLines } from "./growth.js"
import type { Origin, Progress, Version } from "./origin.js"
import { Position } from "./position.js"
import { RowLedger } from "./row-ledger.js"
import { documentShaper, expectedBy, metaStamper } from "./shaping.js"

/** All positions are in the state, so the checkpoint holds only the state's format. */
export type Checkpoint = { readonly format: number }
export const CHECKPOINT: Checkpoint = { format: 1 }

export type Context = CaptureContext<unknown, FileResource, Checkpoint>

/** Keeps one collection in step with one source of files. Each batch commits with its position, so a read resumes. */
export class Follower {
  private readonly position: Position
  private readonly ledger: RowLedger
  private readonly isTable: boolean

  constructor(
    private readonly context: Context,
    private readonly binding: CaptureBinding<FileResource>,
    private readonly origin: Origin,
    private readonly parser: ParserOptions,
  ) {
    const { target, resource, backfill } = binding
    this.position = new Position(context.state, target.name, backfill)
    this.ledger = new RowLedger(context.state, target)
    this.isTable = (resource.mode ?? (target.readSchema.reducer.dependsOnHistory ? "append" : "table")) === "table"
  }

  /** Captures what has changed since the last time. */
  readonly poll: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { target, backfill } = this.binding
    const setup = stringifyJson([this.isTable, JSON.stringify(this.parser), target.writeSchema.json as Document])
    if (backfill !== this.position.own.backfill) {
      this.position.startOver({ backfill, setup, owes: "purge" })
      yield* this.emit([{ collection: target.name, op: "truncate", document: {} }])
    }
    if (this.position.own.owes === "purge") yield* this.sweep(false)
    if (setup !== this.position.own.setup && this.isTable) this.position.startOver({ setup, owes: "sweep" })
    else if (setup !== this.position.own.setup) this.position.update({ setup, owes: null })

    const stampOf = (name: string): string | undefined =>
      this.position.files.get(name)?.isDone ? this.position.files.get(name)?.stamp : undefined
    const listing = yield* Effect.acquireRelease(
      Effect.interruptible(attempt(target.name, (signal) => this.origin(stampOf, signal))),
      (found) => Effect.promise(async () => found.close?.()),
    )
    yield* this.noteDepartures(listing.versions)
    while (!(yield* Effect.every(listing.versions, (version) => this.capture(version))))
      this.position.startOver({ owes: "sweep" })
    if (this.position.own.owes === "sweep") yield* this.sweep(true)
  }).pipe(Effect.scoped)

  private noteDepartures(versions: ReadonlyArray<Version>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const present = new Set(versions.map(({ name }) => name))
      const missing = (): Array<[string, Progress]> =>
        [...this.position.files].filter(([name, { isGone }]) => !isGone && !present.has(name))
      if (this.isTable) return missing().length > 0 ? this.position.startOver({ owes: "sweep" }) : undefined
      const renames =
        versions.length === 1 && missing().length === 0
          ? []
          : yield* attempt(this.binding.target.name, () => findRenames(versions, this.position.files))
      for (const { from } of renames) this.position.remember(from, undefined)
      for (const { to, progress } of renames) this.position.remember(to, progress)
      for (const [name, progress] of missing()) this.position.remember(name, { ...progress, isGone: true })
    })
  }

  /** Gives false if the file was rewritten, so that the whole source must be compared again. */
  private capture(version: Version): Effect.Effect<boolean, Failure> {
    const { name, stamp } = version
    const known = this.position.files.get(name)
    if (known?.isDone && stamp !== "" && stamp === known.stamp) return Effect.succeed(true)
    return Effect.gen(this, function* () {
      const isSettled = yield* attempt(name, async () => version.settle?.() ?? true)
      const opened = yield* Effect.acquireRelease(attempt(name, version.open), (input) => Effect.promise(input.close))
      if (known !== undefined && !(yield* attempt(name, () => continues(opened, known)))) {
        return this.isTable ? false : yield* rewritten(opened.name)
      }
      const input = isSettled ? opened : yield* attempt(name, () => wholeLines(opened, known?.size ?? 0))
      // A fault in a file that is being written may be gone in a moment.
      return yield* Effect.catchTag(this.read(version, input, isSettled ? stamp : ""), "Blocked", (fault) =>
        Effect.flatMap(attempt(name, opened.hasChanged), (hasChanged) =>
          Effect.fail<Failure>(hasChanged ? new Transient({ place: fault.place, message: fault.message }) : fault),
        ),
      )
    }).pipe(Effect.scoped)
  }

  private read({ name, settle }: Version, input: Input, stamp: string): Effect.Effect<boolean, Failure> {
    return Effect.gen(this, function* () {
      const { target } = this.binding
      const known = this.position.files.get(name)
      if (known?.isDone && known.size === input.size) {
        if (stamp !== known.stamp) this.position.remember(name, { ...known, stamp, isGone: false })
        return yield* Effect.as(stamp === known.stamp ? Effect.void : this.emit([]), true)
      }
      const warnings: Array<string> = []
      const digest = yield* attempt(name, () => digestOf(input))
      const documents = yield* attempt(name, () =>
        openDocuments(input, {
          ...this.parser,
          spell: (option, value) => `parser.${option}: ${value}`,
          expected: expectedBy(target),
          mayGrow: settle !== undefined,
          onUnfinished: (line) => warnings.push(`line ${line} has no end, and is left until it has one`),
        }),
      )
      const columns = documents.columns
        ? JSON.stringify([documents.dialect, documents.columns.map((c) => [c.name, c.type, c.remark])])
        : ""
      if (this.isTable && known !== undefined && known.rows > 0 && known.columns !== columns) return false
      if (known === undefined) warnings.push(...documents.warnings)

      const [shape, addMeta] = [documentShaper(target, documents.columns ?? []), metaStamper(target)]
      const progress = { stamp, size: input.size, digest, columns }
      const skipped = known?.rows ?? 0
      let rows = 0
      const advance = (isDone: boolean): void => {
        this.position.remember(name, { ...progress, rows: Math.max(rows, skipped), isDone })
        if (skipped === 0)
          this.context.reportBackfill(target.name, { rows, estimatedRows: documents.rowCount, done: isDone })
      }
      const changesOf = (batch: ReadonlyArray<Document>, lines: ReadonlyArray<number>): Array<Change> => {
        const changes: Array<Change> = []
        for (const [at, row] of batch.entries()) {
          if (rows++ < skipped) continue
          const document = addMeta(shape(row), name, rows - 1)
          const violation = target.writeSchema.check(document)
          if (violation !== undefined) {
            const remedy = `Correct the file, or widen the schema of ${target.name}.`
            throw new Blocked({ place: placeIn(input.name, lines[at] ?? 0), message: violation.message, remedy })
          }
          if (this.isTable) this.ledger.record(document, name, this.position.own.reading, changes)
          else changes.push({ collection: target.name, op: "put", document })
        }
        advance(false)
        return changes
      }
      yield* eachBatch(name, documents.batches(), (batch) =>
        Effect.flatMap(
          guard(() => changesOf(batch.rows, batch.lines)),
          (changes) => (rows > skipped ? this.emit(changes, true) : Effect.void),
        ),
      )
      advance(true)
      for (const warning of warnings) yield* Effect.logWarning(`${input.name}: ${warning}`)
      return yield* Effect.as(this.emit([]), true)
    })
  }

  private sweep(deletes: boolean): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      // A scan may miss the keys that are not durable yet.
      const durable = Effect.unsafeMakeLatch()
      yield* this.context.emit({ changes: [], checkpoint: CHECKPOINT, onDurable: () => durable.unsafeOpen() })
      yield* durable.await
      const batches = this.ledger.sweep(this.position.own.reading)[Symbol.iterator]()
      for (let next = yield* guard(() => batches.next()); !next.done; next = yield* guard(() => batches.next())) {
        yield* this.emit(deletes ? next.value : [])
      }
      this.position.update({ owes: null })
      yield* this.emit([])
    })
  }

  private emit(changes: ReadonlyArray<Change>, hasMore = false): Effect.Effect<void, Failure> {
    return this.context.emit({ changes, checkpoint: CHECKPOINT, hasMore })
  }
}

const rewritten = (place: string): Blocked =>
  new Blocked({
    place,
    message: "rows that were captured already have changed, and reading them again would count them twice",
    remedy:
      "Put the file back, or run tailrace backfill for this task to start over from the files as they are. If logs are rotated, give a glob that also matches their new names.",
  })
