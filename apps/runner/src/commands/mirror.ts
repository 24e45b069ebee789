import { createHash } from "node:crypto"
import { Capture, type CaptureTask, type Failure, Pipeline, suggest } from "@tailrace/pipeline"
import {
  collectionOfTable,
  type DiscoveredTable,
  discoverTables,
  identifyDatabase,
  label,
  parseTableName,
  postgresCapture,
} from "@tailrace/postgres"
import { deleteTask, forgetTask, TasksFailed } from "@tailrace/runtime"
import { EmbeddedStore, isDataDirectory } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import { type Destination, destinationAt } from "../destinations.js"
import type { RunError } from "../runner.js"
import { UsageError } from "../usage-error.js"
import { runAloud } from "./run.js"

interface MirrorInput {
  readonly source: string
  readonly destination: string
  readonly tables: Option.Option<string>
  readonly name: Option.Option<string>
  readonly drop: boolean
  readonly dataDir: string
  readonly untilIdle: boolean
}

/** Says which side of the mirror a failure belongs to, before there are tasks to name. */
const on = <A, R>(
  side: string,
  step: Effect.Effect<A, Failure | UsageError, R>,
): Effect.Effect<A, TasksFailed | UsageError, R> =>
  Effect.mapError(step, (failure) =>
    failure._tag === "UsageError"
      ? new UsageError({ place: side, message: failure.message, remedy: failure.remedy })
      : new TasksFailed({ failures: [{ task: side, failure }] }),
  )

export default (input: MirrorInput): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const { dataDir, untilIdle } = input
    const config = { url: Redacted.make(input.source) }
    const destination = yield* destinationAt(input.destination)
    const database = yield* on("source", identifyDatabase(config))
    const prefix = `mirror/${namePart(Option.getOrElse(input.name, () => database.name))}`
    const [captureName, copyName] = [`${prefix}/source`, `${prefix}/destination`]
    if (input.drop) {
      return yield* drop(
        Capture.make(captureName, postgresCapture, { config, bindings: [] }),
        copyName,
        destination,
        dataDir,
      )
    }

    // A slot holds back the source's log, so none is made for a destination that cannot be reached.
    yield* on("destination", destination.probe(database.instance))
    const tables = yield* chooseTables(yield* on("source", discoverTables(config)), input.tables)
    const copied = tables.map((table) => {
      const name = `${namePart(table.schema)}/${namePart(table.table)}`
      return [table, collectionOfTable(name, table, destination.containers)] as const
    })
    const bindings = copied.map(([{ schema, table }, target]) => ({ resource: { schema, table }, target }))
    const pipeline = Pipeline.make(
      Capture.make(captureName, postgresCapture, { config, bindings }),
      destination.mirror(copyName, copied),
    )
    yield* Effect.logInfo(`mirroring ${tables.length} ${tables.length === 1 ? "table" : "tables"} of ${database.name}`)
    const reminder = Effect.logInfo("the source keeps its log for this mirror until it runs again, or until --drop")
    yield* runAloud(pipeline, { dataDir, untilIdle, failFast: true }).pipe(
      Effect.zipRight(reminder),
      Effect.onInterrupt(() => reminder),
    )
  })

/** Any text as a part of a name. The hash keeps apart texts that differ only in what had to be replaced. */
function namePart(text: string): string {
  const safe = text.replace(/[^\p{L}\p{N}_.-]/gu, "_")
  return safe === text && text !== "" ? text : `${safe}-${createHash("sha256").update(text).digest("hex").slice(0, 6)}`
}

const chooseTables = (
  found: ReadonlyArray<DiscoveredTable>,
  list: Option.Option<string>,
): Effect.Effect<Array<DiscoveredTable>, UsageError> =>
  Effect.gen(function* () {
    if (Option.isSome(list)) {
      const names = list.value.match(/(?:"[^"]*"|[^,])+/g) ?? [""]
      return [...new Set(yield* Effect.forEach(names, (name) => namedTable(found, name.trim())))]
    }
    for (const table of found) {
      if (table.obstacle !== undefined) yield* Effect.logWarning(`${label(table)} is left out: ${table.obstacle}`)
    }
    const keyed = found.filter((table) => table.obstacle === undefined)
    if (keyed.length > 0) return keyed
    return yield* new UsageError({
      place: "source",
      message: "it has no table with a primary key",
      remedy: "Check the URL's database.",
    })
  })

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

const drop = (
  capture: CaptureTask,
  copyName: string,
  destination: Destination,
  dataDir: string,
): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const actions = isDataDirectory(dataDir)
      ? yield* Effect.provide(
          Effect.zipLeft(deleteTask(capture, false), forgetTask(copyName)),
          EmbeddedStore.layer(dataDir),
        )
      : []
    for (const action of actions) yield* Effect.logInfo(action)
    if (actions.length === 0) {
      yield* Effect.logWarning(
        `no slot or publication belongs to ${dataDir}; if its data directory is lost, find the slot in pg_replication_slots and drop it by hand`,
      )
    }
    yield* on("destination", destination.release(copyName))
  })
