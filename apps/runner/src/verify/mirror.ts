import { FULL_RANGE } from "@tailrace/documents"
import { Blocked, type CaptureTask, type Failure, type MaterializationTask, Pipeline } from "@tailrace/pipeline"
import { type DiscoveredTable, openSource } from "@tailrace/postgres"
import { type Truth, type VerifyOptions, writersOf } from "@tailrace/runtime"
import { EmbeddedStore } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import { observerOf } from "../admin/client.js"
import type { Reported } from "../reported.js"
import { built, hasRunIn, placeOf, readStore, type StoreChoice } from "../stores.js"
import { announce } from "./announce.js"
import { type VerifyInput, verdictsOf } from "./verdicts.js"

/** Stands in for a data directory that is elsewhere. */
const emptyStore: VerifyOptions["reader"] = Effect.map(built(EmbeddedStore.temporary), (store) => ({
  ...store,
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
    const hasRun = yield* hasRunIn(input)
    if (!hasRun && input.repair) {
      const message = "no mirror has run here, so it cannot be paused for the repair"
      return yield* new Blocked({
        place: placeOf(input),
        message,
        remedy: "Give the --data-dir or the --store that the mirror runs with.",
      })
    }
    const reader = hasRun ? readStore(input) : emptyStore
    const source = yield* openSource(config)
    const live = yield* Effect.tap(reader, ({ thaw }) => thaw)
    const checkpoint = Effect.map(live.peek({ task: capture.name, range: FULL_RANGE }), (view) => view.checkpoint)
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
          isCapturing = yield* isAtWork(capture.name, input)
          yield* Effect.sleep("100 millis")
        }
        yield* checkBackfill
      }),
    }
    const writers = hasRun ? writersOf(Pipeline.make(capture, copy)) : new Map()
    const verdicts = yield* verdictsOf(copy, { reader, writers, truth }, input)
    if (!isCapturing && verdicts.some(({ outcome }) => outcome === "different")) {
      yield* Effect.logWarning(
        `no mirror is capturing with ${placeOf(input)}, so changes that still wait at the source show as differences, though they are no faults of the copy: run with --until-idle first`,
      )
    }
    yield* announce(verdicts, input)
  }).pipe(Effect.scoped)

/** A capture that is held back may be waiting for the very task that a repair has paused. */
const isAtWork = (capture: string, choice: StoreChoice): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    const { tasks } = yield* (yield* observerOf(choice)).status
    const state = tasks.find(({ name }) => name === capture)?.state ?? "stopped"
    if (state === "stopped") return false
    if (state === "running" || state === "starting") return true
    const message = `it is ${state}, so faults cannot be told from changes that are on their way`
    return yield* new Blocked({ place: capture, message, remedy: "See tailrace status, and try again once it runs." })
  }).pipe(Effect.scoped)
