import type { Json } from "@tailrace/documents"
import { explain, Pipeline } from "@tailrace/pipeline"
import type { DiscoveredTable } from "@tailrace/postgres"
import { manifestIn } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import { launch, type RunError, type RunOptions } from "./launch.js"
import { type MirrorPlan, mirrorTasks } from "./mirror-tasks.js"
import { hasRunIn, readStore, type StoreChoice } from "./stores.js"
import type { UsageError } from "./usage-error.js"

// The journal may hold rows that were captured before the source's DDL, and that the copy's new columns would refuse. So
// the manifest keeps the tables of each run, and the next run first delivers what is left under those.

type PackedColumn = readonly [
  name: string,
  notNull: boolean,
  portableType: string,
  builtIn: string | null,
  items?: string | null,
]
type PackedTable = readonly [
  schema: string,
  table: string,
  definition: string,
  key: ReadonlyArray<string>,
  columns: ReadonlyArray<PackedColumn>,
]
type Packed = { readonly mirror: string; readonly tables: ReadonlyArray<PackedTable> }

/** What the manifest keeps of a mirror. */
export const packTables = ({ prefix, tables }: MirrorPlan): Json =>
  ({
    mirror: prefix,
    tables: tables.map(({ schema, table, definition, key, columns }) => [
      schema,
      table,
      definition,
      key,
      columns.map(({ name, notNull, portableType, type: { builtIn = null, element } }) =>
        element
          ? [name, notNull, portableType, builtIn, element.builtIn ?? null]
          : [name, notNull, portableType, builtIn],
      ),
    ]),
  }) satisfies Packed

function unpackTable([schema, table, definition, key, packed]: PackedTable): DiscoveredTable {
  type Type = DiscoveredTable["columns"][number]["type"]
  const typeOf = (builtIn: string | null, element?: Type): Type => ({
    builtIn: builtIn ?? undefined,
    element,
    delimiter: ",",
  })
  const columns = packed.map(([name, notNull, portableType, builtIn, items]) => ({
    ...{ name, notNull, portableType },
    type: typeOf(builtIn, items === undefined ? undefined : typeOf(items)),
  }))
  return { schema, table, definition, key, columns, obstacle: undefined, hasEvents: false }
}

/** The tables of the last run, if any of those that the mirror still has had other columns then. */
const formerTables = (plan: MirrorPlan, choice: StoreChoice): Effect.Effect<Array<DiscoveredTable> | undefined> =>
  Effect.gen(function* () {
    if (!(yield* hasRunIn(choice))) return undefined
    const stored = (yield* manifestIn(yield* readStore(choice))).madeFrom as Packed | null
    const former = stored?.mirror === plan.prefix ? stored.tables.map(unpackTable) : []
    const nameOf = ({ schema, table }: DiscoveredTable): string => JSON.stringify([schema, table])
    const present = new Map(plan.tables.map((table) => [nameOf(table), table.definition]))
    return former.some((table) => (present.get(nameOf(table)) ?? table.definition) !== table.definition)
      ? former
      : undefined
    // The run itself says best what is wrong with a store.
  }).pipe(
    Effect.scoped,
    Effect.orElseSucceed(() => undefined),
  )

/**
 * Delivers what was captured under other columns than the plan's. If that needs a person, the mirror goes on all the
 * same: the new columns may be the cure, and otherwise its run says what is wrong.
 */
export const deliverBacklog = (
  plan: MirrorPlan,
  options: RunOptions & StoreChoice,
): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const tables = yield* formerTables(plan, options)
    if (tables === undefined) return
    const former = { ...plan, tables }
    const [capture, copy] = yield* mirrorTasks(former)
    const { describe, ...connector } = capture.connector
    const pipeline = Pipeline.make({ ...capture, connector: { ...connector, run: () => Effect.void } }, copy)
    const draining = launch(pipeline, { ...options, untilIdle: true, madeFrom: packTables(former) })
    for (;;) {
      const error = yield* Effect.scoped(Effect.flatMap(draining, ({ awaitEnd }) => awaitEnd)).pipe(
        Effect.match({ onFailure: (error) => error, onSuccess: () => undefined }),
      )
      if (error?._tag !== "TasksFailed" || error.failures.some(({ failure }) => failure._tag !== "Transient")) return
      if (options.untilIdle) return yield* error
      for (const { task, failure } of error.failures)
        yield* Effect.logWarning(explain(task, { ...failure, message: `${failure.message} (retrying)` }))
      yield* Effect.sleep("1 second")
    }
  })
