import { type Failure, suggest } from "@tailrace/pipeline"
import {
  connectTo,
  type DiscoveredTable,
  digestOfTables,
  discoverTables,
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
  private readonly warned = new Set<string>()

  constructor(
    private readonly config: { readonly url: Redacted.Redacted },
    private readonly list: Option.Option<string>,
  ) {}

  readonly discover: Effect.Effect<Array<DiscoveredTable>, Failure | UsageError> = Effect.gen(this, function* () {
    const found = yield* discoverTables(this.config)
    if (Option.isSome(this.list)) {
      const names = this.list.value.match(/(?:"[^"]*"|[^,])+/g) ?? [""]
      return [...new Set(yield* Effect.forEach(names, (name) => namedTable(found, name.trim())))]
    }
    for (const table of found) {
      const warning = `${label(table)} is left out: ${table.obstacle}`
      if (table.obstacle === undefined || this.warned.has(warning)) continue
      this.warned.add(warning)
      yield* Effect.logWarning(warning)
    }
    const keyed = found.filter((table) => table.obstacle === undefined)
    if (keyed.length > 0) return keyed
    return yield* new UsageError({ message: "it has no table with a primary key", remedy: "Check the URL's database." })
  })

  /** The tables as they are now, if those are others than `known`, or have other columns. */
  changedFrom(
    known: ReadonlyArray<DiscoveredTable>,
  ): Effect.Effect<Array<DiscoveredTable> | undefined, Failure | UsageError> {
    return Effect.map(this.discover, (tables) => (signatureOf(tables) === signatureOf(known) ? undefined : tables))
  }

  /** Waits for a table to appear. The capture itself notices what happens to those that it has. */
  awaitMore(known: ReadonlyArray<DiscoveredTable>): Effect.Effect<Array<DiscoveredTable>> {
    if (Option.isSome(this.list)) return Effect.never
    const watch = Effect.gen(this, function* () {
      yield* Effect.sleep(NEW_TABLE_POLL)
      const database = yield* connectTo(this.config)
      for (let last = ""; ; yield* Effect.sleep(NEW_TABLE_POLL)) {
        const digest = yield* digestOfTables(database)
        const tables = digest === last ? undefined : yield* this.changedFrom(known)
        if (tables !== undefined) return tables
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
