import { explain, type Failure, suggest, type TaskWarnings, type Warning } from "@tailrace/pipeline"
import {
  connectTo,
  type DiscoveredTable,
  digestOfTables,
  discoverMirrorable,
  label,
  parseTableName,
} from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Redacted from "effect/Redacted"
import { UsageError } from "./usage-error.js"

const NEW_TABLE_POLL = "2 seconds"

const signatureOf = (tables: ReadonlyArray<DiscoveredTable>): string =>
  JSON.stringify(tables.map(({ schema, table, definition }) => [schema, table, definition]))

/** Which tables a mirror copies, each time that it looks at its source. */
export class MirroredTables {
  private leftOut: ReadonlyArray<Warning> = []
  private incomplete: ReadonlyArray<Warning> = []
  private warnings: TaskWarnings | undefined

  constructor(
    private readonly config: { readonly url: Redacted.Redacted },
    private readonly capture: string,
    private readonly list: Option.Option<string>,
  ) {}

  readonly discover: Effect.Effect<ReadonlyArray<DiscoveredTable>, Failure | UsageError> = Effect.gen(
    this,
    function* () {
      const { all, usual, leftOut, incomplete } = yield* discoverMirrorable(this.config, this.capture)
      const names = Option.getOrUndefined(this.list)?.match(/(?:"[^"]*"|[^,])+/g) ?? [""]
      const tables = Option.isSome(this.list)
        ? [...new Set(yield* Effect.forEach(names, (name) => namedTable(all, name.trim())))]
        : usual
      this.leftOut = Option.isSome(this.list) ? [] : leftOut
      this.incomplete = tables.flatMap(incomplete)
      if (tables.length > 0) return tables
      yield* this.logGaps
      const isKeyless = all.every(({ key }) => key.length === 0)
      const message = isKeyless ? "it has no table with a primary key" : "none of its tables can be mirrored"
      return yield* new UsageError({
        message,
        remedy: isKeyless ? "Check the URL's database." : "See the warnings above.",
      })
    },
  )

  /** From now on, the tables that are left out stand as these warnings. */
  reportTo(warnings: TaskWarnings): Effect.Effect<void, Failure> {
    this.warnings = warnings
    return this.report
  }

  private readonly report: Effect.Effect<void, Failure> = Effect.suspend(
    () => this.warnings?.report("tables left out", this.leftOut) ?? Effect.void,
  )

  /** For a command that runs no task: says which of the source's rows are not copied. */
  readonly logGaps: Effect.Effect<void> = Effect.suspend(() =>
    Effect.forEach([...this.leftOut, ...this.incomplete], (gap) => Effect.logWarning(explain("", gap)), {
      discard: true,
    }),
  )

  /** The tables as they are now, if those are others than `known`, or have other columns. */
  changedFrom(
    known: ReadonlyArray<DiscoveredTable>,
  ): Effect.Effect<ReadonlyArray<DiscoveredTable> | undefined, Failure | UsageError> {
    return Effect.map(this.discover, (tables) => (signatureOf(tables) === signatureOf(known) ? undefined : tables))
  }

  /** Waits for a table to appear. The capture itself notices what happens to those that it has. */
  awaitMore(known: ReadonlyArray<DiscoveredTable>): Effect.Effect<ReadonlyArray<DiscoveredTable>> {
    if (Option.isSome(this.list)) return Effect.never
    const watch = Effect.gen(this, function* () {
      yield* Effect.sleep(NEW_TABLE_POLL)
      const database = yield* connectTo(this.config)
      for (let last = ""; ; yield* Effect.sleep(NEW_TABLE_POLL)) {
        const digest = yield* digestOfTables(database)
        const tables = digest === last ? undefined : yield* this.changedFrom(known)
        if (tables !== undefined) return tables
        yield* this.report
        last = digest
      }
    })
    // A source that is down is the capture's to report.
    return Effect.eventually(Effect.scoped(watch))
  }
}

function namedTable(found: ReadonlyArray<DiscoveredTable>, name: string): Effect.Effect<DiscoveredTable, UsageError> {
  const wanted = { schema: "public", ...parseTableName(name) }
  const place = label(wanted)
  const table = found.find(({ schema, table }) => schema === wanted.schema && table === wanted.table)
  if (table === undefined) {
    const remedy = suggest(place, found.map(label), "Correct --tables.")
    return Effect.fail(new UsageError({ place, message: "the source has no such table", remedy }))
  }
  if (table.obstacle === undefined) return Effect.succeed(table)
  return Effect.fail(
    new UsageError({ place, message: table.obstacle, remedy: "Mend that, or take it out of --tables." }),
  )
}
