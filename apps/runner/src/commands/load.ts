import { basename } from "node:path"
import { attempt, openTable } from "@tailrace/files"
import { Blocked, type Failure, failWith } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { destinationAt } from "../destinations/index.js"
import { expectedIn, exportCheck, isKeyIn, planLoad, replaces } from "../load/plan.js"
import { ProgressBar } from "../load/progress.js"
import { placeFault, plannedRows } from "../load/rows.js"
import { listOf, openSource, originOf, type ReadingFlags, readingOf } from "../load/source.js"
import { summarize } from "../load/summary.js"
import { print } from "../output.js"
import { Streams } from "../streams.js"
import { UsageError } from "../usage-error.js"

interface LoadInput {
  readonly source: string
  readonly destination: string
  readonly table: string | undefined
  readonly key: string | undefined
  readonly replace: boolean
  readonly append: boolean
  readonly force: boolean
  readonly json: boolean
  readonly reading: ReadingFlags
}

/** A name that needs no quotes in SQL: `Orders 2024.csv.gz` gives `orders_2024`. */
const tableNamedAfter = (file: string): string =>
  file
    .replace(/(?:\.[a-z]\w{1,5})?(?:\.gz)?$/i, "")
    .toLowerCase()
    .replace(/(?:%20|[^\p{L}\p{N}])+/gu, "_")
    .replace(/^_|_$/g, "")

const load = (given: LoadInput, onCommitted: () => void): Effect.Effect<void, Failure | UsageError, Scope.Scope> =>
  Effect.gen(function* () {
    const { replace, append, force } = given
    if (replace && append) {
      return yield* new UsageError({ message: "--replace and --append contradict each other", remedy: "Give one." })
    }
    const reading = yield* readingOf(given.reading)
    const destination = yield* destinationAt(given.destination)
    const input = yield* openSource(given.source, given.reading)
    const file = yield* attempt(input.name, async () => originOf(given.source))
    const name = given.table ?? tableNamedAfter(basename(input.name))
    if (name === "") return yield* new UsageError({ message: "the table has no name", remedy: "Give --table." })
    const target = yield* destination.load(name)
    for (const task of target.writers ?? []) {
      const risk = "It may overwrite the loaded rows, and does not restore those that a load changes"
      yield* Effect.logWarning(`${target.label}: the task ${task} writes this table. ${risk}; --table names another`)
    }

    const bar = new ProgressBar((yield* Streams).stderr)
    const clearBar = Effect.sync(() => bar.clear())
    const onScan = (share: number): void => bar.show("reading", share)
    const wishes = { file, key: given.key === undefined ? undefined : listOf(given.key), replace, append, force }
    const known = {
      expected: expectedIn(target),
      isKey: isKeyIn(target, wishes),
      override: replaces(target, wishes) ? " --force" : undefined,
      checkOutline: exportCheck(target, wishes, input.name),
    }
    const scan = attempt(input.name, () => openTable(input, { ...reading, ...known, onScan }))
    const table = yield* Effect.ensuring(scan, clearBar)
    for (const warning of table.warnings) yield* Effect.logWarning(`${input.name}: ${warning}`)
    const plan = yield* Effect.try({
      try: () => planLoad(table, target, wishes),
      catch: (error) => error,
    }).pipe(
      Effect.catchAll(
        (error): Effect.Effect<never, Failure | UsageError> =>
          error instanceof UsageError ? Effect.fail(error) : failWith(error),
      ),
    )

    const rows = plannedRows(table, plan, file, (count) => bar.show("loading", count / table.rowCount))
    const outcome = yield* target.write(plan, rows).pipe(
      Effect.catchTag("RowFault", (fault) =>
        Effect.flatMap(
          attempt(input.name, () => placeFault(table, plan, fault)),
          Effect.fail,
        ),
      ),
      Effect.ensuring(clearBar),
    )
    if (yield* attempt(input.name, input.hasChanged)) {
      const remedy = "Load it again once it is complete. The table is as it was."
      return yield* new Blocked({ place: input.name, message: "it changed while it was being read", remedy })
    }
    if (plan.onlyCompare && !outcome.holdsAll) {
      return yield* new Blocked({
        place: target.label,
        message: "it has other rows, and no key by which to tell whether the file's replace them",
        remedy: "Give --append to add the file's rows, or --replace to put them in place of the table's.",
      })
    }
    yield* Effect.uninterruptible(Effect.map(target.commit, onCommitted))
    for (const warning of outcome.warnings ?? []) yield* Effect.logWarning(`${target.label}: ${warning}`)
    yield* print(summarize(table, target, plan, outcome, given.json))
  })

export default (given: LoadInput): Effect.Effect<void, Failure | UsageError> => {
  let isCommitted = false
  const stopped = new Blocked({ message: "the load was stopped", remedy: "The table is as it was. Run it again." })
  // Being stopped is how other commands succeed. Only a defect outlasts an interruption, to say that this one has not.
  const unlessCommitted = (): Effect.Effect<void> => (isCommitted ? Effect.void : Effect.die(stopped))
  const markCommitted = (): void => {
    isCommitted = true
  }
  return Effect.onInterrupt(Effect.scoped(load(given, markCommitted)), unlessCommitted)
}
