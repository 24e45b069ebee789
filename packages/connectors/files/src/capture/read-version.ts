import { type Collection, type Failure, guard } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { attempt, eachBatch } from "../attempt.js"
import { digestOf, type Input } from "../bytes/input.js"
import type { ParserOptions, Reading } from "../options.js"
import { openDocuments } from "../read.js"
import type { ExportGuard } from "./export-guard.js"
import type { Progress, Version } from "./origin.js"
import { CHECKPOINT, type Context, type Position } from "./position.js"
import { RowChanges } from "./row-changes.js"
import type { RowLedger } from "./row-ledger.js"
import { expectedBy, isKeyOf } from "./shaping.js"

const MAX_WARNINGS_PER_FILE = 20

/** One binding's options and state. */
export interface BindingCapture {
  readonly context: Context
  readonly target: Collection
  readonly parser: ParserOptions
  readonly isTable: boolean
  readonly position: Position
  readonly ledger: RowLedger
  readonly exports: ExportGuard
}

/** Emits the rows of a file that are not captured yet. Gives false if its earlier rows now read otherwise. */
export const readVersion = (
  capture: BindingCapture,
  { name, settle }: Version,
  input: Input,
  stamp: string,
): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    const { context, target, parser, isTable, position, ledger, exports } = capture
    const commit = Effect.suspend(() => context.emit({ changes: [], checkpoint: CHECKPOINT }))
    const known = position.files.get(name)
    if (known?.isDone && known.size === input.size) {
      if (stamp !== known.stamp) position.remember(name, { ...known, stamp, isGone: false })
      return yield* Effect.as(stamp === known.stamp ? Effect.void : commit, true)
    }
    const found: { names: ReadonlyArray<string>; unfinishedLine?: number } = { names: [] }
    const rejects = context.onError === "reject"
    const reading: Reading = {
      ...parser,
      spell: (option, value) => `parser.${option}: ${JSON.stringify(value)}`,
      expected: expectedBy(target),
      isKey: isKeyOf(target),
      keepsBadRows: rejects,
      mayGrow: settle !== undefined,
      onUnfinished: (line) => {
        found.unfinishedLine = line
      },
      override: isTable && exports.protects(name) ? " and run tailrace backfill for this task" : undefined,
      checkOutline: (outline) => {
        if (isTable) exports.check(name, input.name, outline)
        found.names = outline.names
      },
    }
    const digest = yield* attempt(name, () => digestOf(input))
    const documents = yield* attempt(name, () => openDocuments(input, reading))
    const { dialect, columns = [] } = documents
    const signature = dialect ? JSON.stringify([dialect, columns.map((c) => [c.name, c.type, c.remark])]) : ""
    if (isTable && known !== undefined && known.rows > 0 && known.columns !== signature) return false

    const skipped = known?.rows ?? 0
    const table = isTable ? { ledger, reading: position.own.reading } : undefined
    const maker = new RowChanges(target, { file: name, place: input.name, columns, skipped, table }, rejects)
    const advance = (outcome: Pick<Progress, "isDone" | "warnings" | "isPartial">): void => {
      const { rows } = maker
      position.remember(name, {
        stamp,
        size: input.size,
        digest,
        columns: signature,
        rows: Math.max(rows, skipped),
        ...outcome,
      })
      if (skipped === 0)
        context.reportBackfill(target.name, { rows, estimatedRows: documents.rowCount, done: outcome.isDone })
    }
    yield* eachBatch(name, documents.batches(), (batch) =>
      Effect.flatMap(
        guard(() => maker.of(batch)),
        ({ changes, faults }) => {
          advance({ isDone: false })
          return maker.rows > skipped
            ? context.emit({ changes, faults, checkpoint: CHECKPOINT, hasMore: true })
            : Effect.void
        },
      ),
    )
    const { rows, malformedLine, hasGoodRows } = maker
    const isAllBad = rows > skipped && !hasGoodRows && (skipped === 0 || known?.isPartial === true)
    const gaps = [
      found.unfinishedLine && `line ${found.unfinishedLine} has no end, and is left until it has one`,
      isTable && malformedLine && `line ${malformedLine} cannot be read, so no row is deleted until it is corrected`,
      isTable && isAllBad && "all its rows are rejected, so no row is deleted until that is corrected",
    ].filter((gap) => typeof gap === "string")
    const warnings = [...gaps, ...documents.warnings].slice(0, MAX_WARNINGS_PER_FILE)
    advance({ isDone: true, warnings, isPartial: gaps.length > 0 })
    if (isTable && gaps.length === 0) exports.remember(name, rows > 0, found.names)
    else if (isTable && hasGoodRows) exports.remember(name, true, found.names)
    return yield* Effect.as(commit, true)
  })
