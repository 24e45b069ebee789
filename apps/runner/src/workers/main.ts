import { Blocked, explain, isFailure, messageOf, Pipeline } from "@tailrace/pipeline"
import { fingerprintOf, joinPipeline } from "@tailrace/runtime"
import { EmbeddedStore, Store } from "@tailrace/store"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as HashMap from "effect/HashMap"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { tuneHeap } from "../heap.js"
import { loadPipeline } from "../load-pipeline.js"
import { onlyLogger, textOf } from "../logger.js"
import { Tracing } from "../observe/tracing.js"
import { built, joinKafka } from "../stores.js"
import { ChannelPeers } from "./channel-peers.js"
import type { FromWorker, Recipe, ToWorker } from "./protocol.js"

// The entry of a worker process.

const tell = (message: FromWorker): Effect.Effect<void> =>
  Effect.async((resume) => void process.send?.(message, undefined, {}, () => resume(Effect.void)))

const logger = Logger.make((entry) => {
  const annotations = Object.fromEntries(HashMap.toEntries(HashMap.map(entry.annotations, String)))
  Effect.runFork(tell({ kind: "log", level: entry.logLevel._tag, text: textOf(entry), annotations }))
})

const pipelineOf = (recipe: Recipe): Effect.Effect<Pipeline, unknown> =>
  "file" in recipe
    ? loadPipeline(recipe.file)
    : Effect.promise(() => import("../mirror-tasks.js")).pipe(
        Effect.flatMap(({ mirrorTasks }) => mirrorTasks(recipe.mirror)),
        Effect.map((tasks) => Pipeline.make(...tasks)),
      )

const edited = new Blocked({
  message: "the pipeline's file is no longer the one that is running",
  remedy: "Start the runner again.",
})

const work = (
  { slot, briefing }: Extract<ToWorker, { kind: "start" }>,
  channel: ChannelPeers,
): Effect.Effect<never, unknown> =>
  Effect.gen(function* () {
    const { recipe, fingerprint, choice, options } = briefing
    const pipeline = yield* pipelineOf(recipe)
    if (fingerprintOf(pipeline) !== fingerprint) return yield* edited
    const { store, peers } =
      choice.store === undefined
        ? { store: yield* built(EmbeddedStore.attached(choice.dataDir)), peers: channel }
        : yield* joinKafka(pipeline, { ...choice, store: choice.store }, slot)
    const running = yield* Effect.provideService(joinPipeline(pipeline, { ...options, peers }), Store, store)
    yield* tell({ kind: "ready" })
    return yield* running.awaitExpulsion
  }).pipe(
    Effect.scoped,
    Effect.provide(Tracing),
    Effect.provide(onlyLogger(logger)),
    Logger.withMinimumLogLevel(LogLevel.fromLiteral(briefing.logLevel)),
  )

async function live(start: Extract<ToWorker, { kind: "start" }>, channel: ChannelPeers): Promise<void> {
  const exit = await Effect.runPromiseExit(work(start, channel), { signal: stop.signal })
  if (Exit.isSuccess(exit) || Cause.isInterruptedOnly(exit.cause)) process.exit(0)
  const error = Cause.squash(exit.cause)
  await Effect.runPromise(tell({ kind: "fault", text: isFailure(error) ? explain("", error) : messageOf(error) }))
  process.exit(1)
}

tuneHeap()
const stop = new AbortController()
let channel: ChannelPeers | undefined
// A terminal's interrupt reaches every process, and it is the runner that stops its workers.
process.on("SIGINT", () => {}).on("SIGTERM", () => stop.abort())
// With its runner gone, nothing holds the data directory against another.
process.on("disconnect", () => process.exit(1))
process.on("message", (message: ToWorker) => {
  if (message.kind === "start") {
    channel = new ChannelPeers(message.name, tell)
    void live(message, channel)
  } else if (message.kind === "assignment") channel?.assign(message.assignment)
  else if (message.kind === "mail") channel?.receive(message)
  else stop.abort()
})
