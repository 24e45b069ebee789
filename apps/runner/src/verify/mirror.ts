import { FULL_RANGE, type Json } from "@tailrace/documents"
import { Blocked, type CaptureTask, type Failure, type MaterializationTask, Pipeline } from "@tailrace/pipeline"
import { type DiscoveredTable, openSource } from "@tailrace/postgres"
import { type Truth, type VerifyOptions, writersOf } from "@tailrace/runtime"
import { EmbeddedStore, isDataDirectory, Store } from "@tailrace/store"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import { observerOf } from "../admin/client.js"
import type { Reported } from "../reported.js"
import { announce } from "./announce.js"
import { type VerifyInput, verdictsOf } from "./verdicts.js"

/** Stands in for a data directory that is elsewhere. */
const emptyStore: VerifyOptions["reader"] = Effect.map(Layer.build(EmbeddedStore.temporary), (built) => ({
  ...Context.get(built, Store),
  thaw: Effect.void,
}))

/** Compares a mirror's copy with its source. `tables` are in the order of the tasks' bindings. */
export const verifyMirror = (
  config: { readonly url: Redacted.Redacted },
  tables: ReadonlyArray<DiscoveredTable>,
  [capture, copy]: readonly [CaptureTask, MaterializationTask],
  input: VerifyInput,
): Effect.Effect<void, Failure | Reported> =>
  Effect.gen(function* () {
    const { dataDir } = input
    const hasRun = isDataDirectory(dataDir)
    if (!hasRun && input.repair) {
      const message = "no mirror has run in this data directory, so it cannot be paused for the repair"
      return yield* new Blocked({ place: dataDir, message, remedy: "Give the --data-dir that the mirror runs with." })
    }
    const reader = hasRun ? EmbeddedStore.reader(dataDir) : emptyStore
    const source = yield* openSource(config)
    const checkpoint: Effect.Effect<Json | undefined, Failure> = Effect.scoped(
      Effect.flatMap(reader, (store) => store.peek({ task: capture.name, range: FULL_RANGE })),
    ).pipe(Effect.map((view) => view.checkpoint))
    const checkBackfill = Effect.filterOrFail(
      checkpoint,
      source.isBackfilled,
      () => new Blocked({ message: "the first copy is still under way", remedy: "Verify it once that is over." }),
    )

    let isCapturing = hasRun
    const truth: Truth = {
      read: ({ index, collection }, sink) => source.read(tables[index] as DiscoveredTable, collection, sink),
      awaitCaptured: Effect.gen(function* () {
        const hasPassed = yield* source.markNow
        while (isCapturing && !hasPassed(yield* checkpoint)) {
          isCapturing = yield* isAtWork(capture.name, dataDir)
          yield* Effect.sleep("100 millis")
        }
        yield* checkBackfill
      }),
    }
    const writers = hasRun ? writersOf(Pipeline.make(capture, copy)) : new Map()
    const verdicts = yield* verdictsOf(copy, { reader, writers, truth }, input)
    if (!isCapturing && verdicts.some(({ outcome }) => outcome === "different")) {
      yield* Effect.logWarning(
        `no mirror is capturing with ${dataDir}, so changes that still wait at the source show as differences, though they are no faults of the copy: run with --until-idle first`,
      )
    }
    yield* announce(verdicts, input)
  }).pipe(Effect.scoped)

/** A capture that is held back may be waiting for the very task that a repair has paused. */
const isAtWork = (capture: string, dataDir: string): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    const { tasks } = yield* (yield* observerOf(dataDir)).status
    const state = tasks.find(({ name }) => name === capture)?.state ?? "stopped"
    if (state === "stopped") return false
    if (state === "running" || state === "starting") return true
    const message = `it is ${state}, so faults cannot be told from changes that are on their way`
    return yield* new Blocked({ place: capture, message, remedy: "See tailrace status, and try again once it runs." })
  }).pipe(Effect.scoped)
