import {
  Blocked,
  Capture,
  type CaptureTask,
  explain,
  type Failure,
  type OnIncompatibleSchemaChange,
  Pipeline,
} from "@tailrace/pipeline"
import { awaitFreeSlot, identifyDatabase, namePart, postgresCapture, slotsBehind } from "@tailrace/postgres"
import { deleteTask, forgetTask, TasksFailed } from "@tailrace/runtime"
import { OtherPipeline, Store } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type { Destination } from "../destinations/destination.js"
import { destinationAt } from "../destinations/index.js"
import type { RunError, RunOptions } from "../launch.js"
import { deliverBacklog, packTables } from "../mirror-backlog.js"
import { type MirrorPlan, mirrorTasks, taskNames } from "../mirror-tasks.js"
import { MirroredTables } from "../mirrored-tables.js"
import { plural } from "../plural.js"
import type { Reported } from "../reported.js"
import { hasRunIn, placeOf, type StoreChoice, withStore } from "../stores.js"
import { UsageError } from "../usage-error.js"
import { asService, runAloud } from "./run.js"

interface MirrorInput extends RunOptions {
  readonly source: string
  readonly destination: string
  readonly tables: Option.Option<string>
  readonly name: Option.Option<string>
  readonly failover: boolean
  readonly drop: boolean
  readonly verify: boolean
  readonly repair: boolean
  readonly json: boolean
  readonly onError: "stop" | "reject"
  readonly onIncompatibleSchemaChange: OnIncompatibleSchemaChange
  readonly dataDir: string
  readonly workers: number
}

/** Says which side of the mirror a failure belongs to, before there are tasks to name. */
const on = <A, R>(
  side: string,
  step: Effect.Effect<A, Failure | UsageError, R>,
): Effect.Effect<A, TasksFailed | UsageError, R> =>
  Effect.mapError(step, (failure) =>
    failure._tag === "UsageError"
      ? new UsageError({ place: failure.place ?? side, message: failure.message, remedy: failure.remedy })
      : new TasksFailed({ failures: [{ task: side, failure }] }),
  )

export default (input: MirrorInput): Effect.Effect<void, RunError | UsageError | Reported> =>
  Effect.gen(function* () {
    if (input.verify ? input.drop : input.repair || input.json) {
      const message = input.verify ? "--verify does not go with --drop" : "--repair and --json go only with --verify"
      return yield* new UsageError({ message, remedy: input.verify ? "Give one of them." : "Add --verify." })
    }
    const { onError, onIncompatibleSchemaChange } = input
    const config = { url: Redacted.make(input.source) }
    const destination = yield* destinationAt(input.destination)
    const database = yield* on("source", identifyDatabase(config))
    const prefix = `mirror/${namePart(Option.getOrElse(input.name, () => database.name))}`
    const [captureName, copyName] = taskNames(prefix)
    if (input.drop) {
      return yield* drop(
        Capture.make(captureName, postgresCapture, { config, bindings: [] }),
        copyName,
        destination,
        input,
      )
    }

    // A slot holds back the source's log, so none is made for a destination that cannot be reached.
    yield* on("destination", destination.probe(database.instance))
    const source = new MirroredTables(config, captureName, input.tables)
    const tables = yield* on("source", source.discover)
    const plan = {
      source: input.source,
      destination: input.destination,
      prefix,
      tables,
      slots: [],
      failover: input.failover,
      onError,
      onIncompatibleSchemaChange,
    }
    if (input.verify) {
      const { verifyMirror } = yield* Effect.promise(() => import("../verify/mirror.js"))
      yield* source.logGaps
      return yield* verifyMirror(config, tables, yield* mirrorTasks(plan), input)
    }
    if (input.store === undefined && (yield* hasRunIn(input))) {
      const id = yield* withStore(
        input,
        Effect.map(Store, (store) => store.id),
      )
      yield* on("source", awaitFreeSlot(config, captureName, id))
    }
    const reminder = Effect.logInfo("the source keeps its log for this mirror until it runs again, or until --drop")
    yield* Effect.logInfo(`mirroring ${plural(tables.length, "table")} of ${database.name}`).pipe(
      Effect.zipRight(follow(source, destination, plan, { ...input, failFast: true })),
      Effect.mapError(inMirrorTerms),
      Effect.zipRight(reminder),
      Effect.onInterrupt(() => reminder),
      asService,
    )
  })

/** The runners of a Kafka store notice DDL one after another, and each is turned away until the last has. */
const WHILE_OTHERS_CHANGE = Schedule.intersect(Schedule.jittered(Schedule.spaced("2 seconds")), Schedule.recurs(30))

/** Runs the mirror, and each time that DDL stops it, goes on with the tables as they are then. */
const follow = (
  source: MirroredTables,
  destination: Destination,
  plan: MirrorPlan,
  { workers, ...options }: MirrorInput,
): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    for (let { tables } = plan; ; ) {
      const known = tables
      const slots = yield* on("source", slotsBehind({ url: Redacted.make(plan.source) }, tables))
      yield* on("destination", destination.refuseLoop?.(slots) ?? Effect.void)
      const mirror = { ...plan, tables, slots }
      yield* deliverBacklog(mirror, options)
      const [capture, copy] = yield* mirrorTasks(mirror)
      const own = { ...options, madeFrom: packTables(mirror) }
      const run = runAloud(Pipeline.make(capture, copy), own, { count: workers, recipe: { mirror } }, (running) =>
        Effect.flatMap(running.warningsOf(capture.name), (warnings) => source.reportTo(warnings)),
      ).pipe(
        Effect.retry({
          schedule: WHILE_OTHERS_CHANGE,
          while: (error) => known !== plan.tables && error instanceof OtherPipeline,
        }),
        Effect.as(undefined),
      )
      const next = yield* Effect.catchTag(
        options.untilIdle ? run : Effect.raceFirst(run, source.awaitMore(known)),
        "TasksFailed",
        (stopped) =>
          source.changedFrom(known).pipe(
            Effect.mapError((error) => (error._tag === "UsageError" ? error : stopped)),
            Effect.filterOrFail(
              (changed) => changed !== undefined,
              () => stopped,
            ),
          ),
      )
      if (next === undefined) return
      yield* Effect.logInfo(`the source's tables have changed; going on with ${plural(next.length, "table")}`)
      tables = next
    }
  })

/** The runtime's remedies speak of a pipeline's file, which a mirror does not have. */
function inMirrorTerms(error: RunError | UsageError): RunError | UsageError {
  if (error._tag === "Blocked" && /written with the key/.test(explain("", error))) {
    const remedy = "Run with --drop, drop that table's copy, and mirror again with a new data directory."
    return new Blocked({ place: error.place, message: "a table's primary key has changed", remedy })
  }
  if (error._tag !== "TasksFailed") return error
  const remedy =
    "Change the copy's column to fit, or run with --on-incompatible-schema-change backfill, which drops its values and copies them again."
  const failures = error.failures.map(({ task, failure }) =>
    failure.remedy?.includes("onIncompatibleSchemaChange") && failure.place !== undefined
      ? { task, failure: new Blocked({ place: failure.place, message: failure.message, remedy }) }
      : { task, failure },
  )
  return new TasksFailed({ failures })
}

const drop = (
  capture: CaptureTask,
  copyName: string,
  destination: Destination,
  choice: StoreChoice,
): Effect.Effect<void, RunError | UsageError> =>
  Effect.gen(function* () {
    const actions = (yield* hasRunIn(choice))
      ? yield* withStore(choice, Effect.zipLeft(deleteTask(capture, false), forgetTask(copyName)))
      : []
    for (const action of actions) yield* Effect.logInfo(action)
    if (actions.length === 0) {
      yield* Effect.logWarning(
        `no slot or publication belongs to ${placeOf(choice)}; if its data directory is lost, find the slot in pg_replication_slots and drop it by hand`,
      )
    }
    yield* on("destination", destination.release(copyName))
  })
