import { type Change, type Document, stringifyJson, withMeta } from "@tailrace/documents"
import {
  Blocked,
  type CaptureBinding,
  type Failure,
  guard,
  keyRedactor,
  Transient,
  type Warning,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { attempt } from "../attempt.js"
import { waitingAsAsked } from "../bytes/rate-limit.js"
import { isFailedExport } from "../failed-export.js"
import type { ParserOptions } from "../options.js"
import type { FileResource } from "./config.js"
import { ExportGuard } from "./export-guard.js"
import { continues, findRenames, wholeLines } from "./growth.js"
import type { Listing, Origin, Progress, Version } from "./origin.js"
import { CHECKPOINT, type Context, Position } from "./position.js"
import { readVersion } from "./read-version.js"
import { declaresOp } from "./row-changes.js"
import { RowLedger } from "./row-ledger.js"

const MAX_WARNINGS = 100
const LONGEST_WAIT_MILLIS = 24 * 3_600_000

/** Keeps one collection in step with one source of files. Each batch commits with its position, so a read resumes. */
export class Follower {
  private readonly position: Position
  private readonly ledger: RowLedger
  private readonly exports: ExportGuard
  private readonly isTable: boolean
  /** The files that look like failed exports. They are not read, and no row is deleted, until that changes. */
  private readonly failed = new Map<string, { readonly stamp: string; readonly fault: Blocked }>()

  constructor(
    private readonly context: Context,
    private readonly binding: CaptureBinding<FileResource>,
    private readonly origin: Origin,
    private readonly parser: ParserOptions,
  ) {
    const { target, resource, backfill } = binding
    this.position = new Position(context.state, target.name, backfill)
    this.ledger = new RowLedger(context.state, target, keyRedactor(context, target))
    this.exports = new ExportGuard(context.state, target, resource.allowEmpty ?? false, this.position.files)
    this.isTable = (resource.mode ?? (target.readSchema.reducer.dependsOnHistory ? "append" : "table")) === "table"
  }

  /** Captures what has changed since the last time. */
  readonly poll: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { target, backfill } = this.binding
    const setup = stringifyJson([this.isTable, JSON.stringify(this.parser), target.writeSchema.json as Document])
    if (backfill !== this.position.own.backfill) {
      this.position.startOver({ backfill, setup, owes: "purge" })
      this.exports.keepOnly([])
      yield* this.emit([{ collection: target.name, op: "truncate", document: {} }])
    }
    if (this.position.own.owes === "purge") yield* this.sweep(false)
    if (setup !== this.position.own.setup) this.exports.forgetNames()
    if (setup !== this.position.own.setup && this.isTable) this.position.startOver({ setup, owes: "sweep" })
    else if (setup !== this.position.own.setup) this.position.update({ setup, owes: null })

    const stampOf = (name: string): string | undefined =>
      this.position.files.get(name)?.isDone ? this.position.files.get(name)?.stamp : undefined
    const request = attempt(target.name, (signal) => this.origin(stampOf, signal))
    const listing = yield* Effect.acquireRelease(
      Effect.interruptible(waitingAsAsked(request, `rate limit of ${target.name}`, LONGEST_WAIT_MILLIS)),
      (found) => Effect.promise(async () => found.close?.()),
    )
    yield* this.noteDepartures(listing.versions)
    while (!(yield* Effect.every(listing.versions, (version) => this.capture(version))))
      this.position.startOver({ owes: "sweep" })
    const isWhole = this.failed.size === 0 && ![...this.position.files.values()].some(({ isPartial }) => isPartial)
    if (this.position.own.owes === "sweep" && isWhole) {
      yield* this.sweep(true)
      this.exports.keepOnly(listing.versions)
      yield* this.emit([])
    }
    yield* Warnings.report(`files of ${target.name}`, this.warnings(listing))
  }).pipe(Effect.scoped)

  /** Why the collection is behind its source, if a failed export is the reason. */
  get failedExport(): Blocked | undefined {
    return [...this.failed.values()][0]?.fault
  }

  private warnings({ warnings = [] }: Listing): Array<Warning> {
    const failed = [...this.failed.values()].map(({ fault: { place, message, remedy } }) => ({
      place,
      message,
      remedy,
    }))
    const guesses = [...this.position.files].flatMap(([place, { warnings: own = [], isGone }]) =>
      isGone ? [] : own.map((message) => ({ place, message })),
    )
    return [...failed, ...warnings, ...guesses].slice(0, MAX_WARNINGS)
  }

  private noteDepartures(versions: ReadonlyArray<Version>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const present = new Set(versions.map(({ name }) => name))
      const missing = (): Array<[string, Progress]> =>
        [...this.position.files].filter(([name, { isGone }]) => !isGone && !present.has(name))
      for (const name of this.failed.keys()) if (!present.has(name)) this.failed.delete(name)
      this.exports.noteListing(versions)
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
    if (stamp !== "" && stamp === this.failed.get(name)?.stamp) return Effect.succeed(true)
    this.failed.delete(name)
    if (known?.isDone && stamp !== "" && stamp === known.stamp) return Effect.succeed(true)
    return Effect.gen(this, function* () {
      const isSettled = yield* attempt(name, async () => version.settle?.() ?? true)
      const opened = yield* Effect.acquireRelease(attempt(name, version.open), (input) => Effect.promise(input.close))
      if (known !== undefined && !(yield* attempt(name, () => continues(opened, known)))) {
        return this.isTable ? false : yield* rewritten(opened.name)
      }
      const input = isSettled ? opened : yield* attempt(name, () => wholeLines(opened, known?.size ?? 0))
      const { context, parser, isTable, position, ledger, exports } = this
      const capture = { context, target: this.binding.target, parser, isTable, position, ledger, exports }
      const read = readVersion(capture, version, input, isSettled ? stamp : "")
      return yield* Effect.catchTag(read, "Blocked", (fault): Effect.Effect<boolean, Failure> => {
        if (this.isTable && isFailedExport(fault) && this.exports.protects(name)) {
          this.failed.set(name, { stamp: isSettled ? stamp : "", fault: keepingRows(fault) })
          return Effect.succeed(true)
        }
        // A fault in a file that is being written may be gone in a moment.
        return Effect.flatMap(attempt(name, opened.hasChanged), (hasChanged) =>
          Effect.fail<Failure>(hasChanged ? new Transient({ place: fault.place, message: fault.message }) : fault),
        )
      })
    }).pipe(Effect.scoped)
  }

  /** Completes once all that was emitted is durable. */
  readonly flush: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const durable = Effect.unsafeMakeLatch()
    yield* this.context.emit({ changes: [], checkpoint: CHECKPOINT, onDurable: () => durable.unsafeOpen() })
    yield* durable.await
  })

  private sweep(deletes: boolean): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      // A scan may miss the keys that are not durable yet.
      yield* this.flush
      const marked = (change: Change): Change =>
        declaresOp(this.binding.target) ? { ...change, document: withMeta(change.document, { op: "d" }) } : change
      const batches = this.ledger.sweep(this.position.own.reading)[Symbol.iterator]()
      for (let next = yield* guard(() => batches.next()); !next.done; next = yield* guard(() => batches.next())) {
        yield* this.emit(deletes ? next.value.map(marked) : [])
      }
      this.position.update({ owes: null })
      yield* this.emit([])
    })
  }

  private emit(changes: ReadonlyArray<Change>): Effect.Effect<void, Failure> {
    return this.context.emit({ changes, checkpoint: CHECKPOINT })
  }
}

const keepingRows = ({ place, message, remedy }: Blocked): Blocked =>
  new Blocked({ place, message: `${message}; it is taken for a failed export, and its rows stay as they were`, remedy })

const rewritten = (place: string): Blocked =>
  new Blocked({
    place,
    message: "rows that were captured already have changed, and reading them again would count them twice",
    remedy:
      "Put the file back, or run tailrace backfill for this task to start over from the files as they are. If logs are rotated, give a glob that also matches their new names.",
  })
