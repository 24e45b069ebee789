import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { packKey } from "@tailrace/documents"
import {
  type Failure,
  type IngestStep,
  type MaterializationConnector,
  type MaterializationTask,
  type Pipeline,
  writtenBy,
} from "@tailrace/pipeline"
import { startPipeline, type TasksFailed, writersOf } from "@tailrace/runtime"
import { EmbeddedStore, type NewBatch, Store, type StoreService } from "@tailrace/store"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { connectorWithFaults, delegatedJournal, delegatedShard, storeWithFaults } from "../fault-points.js"
import type { Random } from "../random.js"
import { reduceCollection } from "../reduction.js"
import { changesOf, withoutTimeBounds } from "../run-test.js"
import { type Pattern, SimulatedDestination } from "./destination.js"
import { type Fate, Life } from "./life.js"
import { type Outcome, type Rows, rowsOf, tornTransactions } from "./outcome.js"
import { ScriptedSource } from "./source.js"

/** Ways to put a flaw into the simulated world, which show that the simulation notices one. */
export interface Flaws {
  readonly store?: (store: StoreService) => StoreService
  /** Is called once a run for each destination, and the connector that it gives outlives the runners. */
  readonly connector?: (connector: MaterializationConnector) => MaterializationConnector
}

export interface Scenario {
  readonly pipeline: Pipeline
  readonly steps: ReadonlyArray<IngestStep>
  readonly flaws: Flaws
}

type Collections = Array<readonly [string, Rows]>

const RUN_OPTIONS = {
  untilIdle: true,
  failFast: true,
  patienceMillis: Number.POSITIVE_INFINITY,
  diskBudget: Number.POSITIVE_INFINITY,
  redactSalt: "",
}

/** A script for each of the pipeline's captures, and one more for the collections that none of them writes. */
function sourcesOf({ pipeline, steps }: Scenario): Array<ScriptedSource> {
  const captures = pipeline.tasks.filter((task) => task._tag === "Capture")
  const captured = new Set(captures.flatMap(writtenBy))
  const others = [...new Set(steps.map(({ collection }) => collection))].filter(
    (collection) => !captured.has(collection),
  )
  const sources = [
    ...captures.map((task) => new ScriptedSource(task.name, writtenBy(task), task.onError)),
    ...(others.length === 0 ? [] : [new ScriptedSource("tailrace/test", others, undefined)]),
  ]
  for (const step of steps) {
    const changes = changesOf(step).map((change) => ({ ...change, collection: step.collection.name }))
    sources.find(({ collections }) => collections.includes(step.collection))?.transactions.push(changes)
  }
  return sources
}

const partOf = (batch: NewBatch, from: number, to: number): NewBatch => ({
  ...batch,
  changes: batch.changes.slice(from, to),
  shares: batch.shares?.map(({ places, takers, ...share }) => {
    const isInside = (_: number, at: number): boolean => (places[at] as number) >= from && (places[at] as number) < to
    return { ...share, places: places.filter(isInside).map((place) => place - from), takers: takers.filter(isInside) }
  }),
})

/** Cuts batches up and makes them seem huge, so that a few small documents take the paths of a very large transaction. */
const magnifying = (store: StoreService, random: Random): StoreService => ({
  ...store,
  open: (shard) =>
    Effect.map(store.open(shard), (owned) => ({
      ...delegatedShard(owned),
      append: (batch) => {
        const cut = random(batch.changes.length + 1)
        const first = cut === 0 ? Effect.void : owned.append({ ...partOf(batch, 0, cut), endsTransaction: false })
        return Effect.zipRight(first, owned.append(partOf(batch, cut, batch.changes.length)))
      },
    })),
  journal: (shard, reader) =>
    Effect.map(store.journal(shard, reader), (journal) => ({
      ...delegatedJournal(journal),
      read: (offset) =>
        Effect.map(journal.read(offset), (batch) => batch && { ...batch, bytes: batch.changes.length * 3_000_000 }),
    })),
})

const scratchDirectory: Effect.Effect<string, never, Scope.Scope> = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "tailrace-simulation-"))),
  (directory) => Effect.sync(() => rmSync(directory, { recursive: true, force: true })),
)

/** Runs a scenario to its end through whatever `fate` deals. Without `random`, it takes the plainest way. */
export const runScenario = (
  scenario: Scenario,
  fate: Fate,
  random?: Random,
): Effect.Effect<{ readonly outcome: Outcome; readonly violations: ReadonlyArray<string> }, TasksFailed | Failure> =>
  Effect.gen(function* () {
    const { pipeline, flaws } = scenario
    const sources = sourcesOf(scenario)
    const derivations = pipeline.tasks.filter((task) => task._tag === "Derivation").map(withoutTimeBounds)
    const destinations = pipeline.tasks
      .filter((task) => task._tag === "Materialization")
      .map((task) => {
        const pattern: Pattern = random?.(2) === 1 ? "idempotent" : "authoritative"
        const destination = new SimulatedDestination(pattern)
        return {
          task: simulated(task),
          destination,
          connector: flaws.connector?.(destination.connector) ?? destination.connector,
        }
      })
    const isMagnified = random?.(3) === 0
    const retention = random?.(3) === 0 ? 0 : Number.POSITIVE_INFINITY
    const directory = yield* scratchDirectory

    const pipelineOf = ({ point }: Life): Pipeline => ({
      ...pipeline,
      tasks: [
        ...sources.map((source) => source.task(fate, point)),
        ...derivations,
        ...destinations.map(({ task, connector }) => ({ ...task, connector: connectorWithFaults(connector, point) })),
      ],
    })

    /** One runner, and those that replace it when it freezes. Gives `undefined` if they crash before the end. */
    const untilCrash = (plain: StoreService): Effect.Effect<Collections | undefined, TasksFailed | Failure> =>
      Effect.gen(function* () {
        const flawed = flaws.store?.(plain) ?? plain
        const store = isMagnified && random ? magnifying(flawed, random) : flawed
        for (;;) {
          const life = new Life(fate)
          const started = startPipeline(pipelineOf(life), { ...RUN_OPTIONS, retention })
          const running = yield* Effect.provideService(started, Store, storeWithFaults(store, life.point))
          yield* Effect.addFinalizer(() => Effect.sync(() => life.kill()))
          const ending = yield* Effect.raceFirst(Deferred.await(life.ended), running.awaitEnd)
          if (ending === "crash") return undefined
          if (ending === undefined) return yield* collectionsIn(plain, pipelineOf(life))
          yield* Effect.forkScoped(
            Effect.delay(
              Effect.sync(() => life.wake()),
              200 + fate.jitter(500),
            ),
          )
        }
      }).pipe(Effect.scoped)

    // Opening the files again is the slow part of a restart, and only empties a cache, so not every restart does it.
    const onOneOpening = Effect.gen(function* () {
      const store = Context.get(yield* Layer.build(EmbeddedStore.scratch(directory)), Store)
      for (;;) {
        const collections = yield* untilCrash(store)
        if (collections !== undefined || random?.(4) === 0) return collections
      }
    })
    let collections: Collections | undefined
    while (collections === undefined) collections = yield* Effect.scoped(onOneOpening)

    const tables = destinations.flatMap(({ task, destination }) =>
      task.bindings.map(
        (binding, index) =>
          [
            `${task.name}, binding ${index + 1} (${binding.source.collection.name})`,
            rowsOf(binding, destination.tables[index]),
          ] as const,
      ),
    )
    const violations = destinations.flatMap(({ task, destination }) =>
      sources
        .filter((source) => isVerbatim(source, sources, task))
        .flatMap((source) => tornTransactions(source, task, destination.history)),
    )
    return { outcome: new Map([...collections, ...tables]), violations }
  }).pipe(Effect.scoped)

/** The task as the simulation runs it: nothing of it reaches outside. */
const simulated = (task: MaterializationTask): MaterializationTask => ({
  ...task,
  config: {},
  triggers: [],
  bindings: task.bindings.map((binding) => ({
    ...binding,
    resource: {},
    source: { ...binding.source, notBefore: undefined, notAfter: undefined },
  })),
})

/** Whether the destination should hold exactly what this source's script says. */
function isVerbatim(
  source: ScriptedSource,
  sources: ReadonlyArray<ScriptedSource>,
  task: MaterializationTask,
): boolean {
  const isChanged = (collection: ScriptedSource["collections"][number]): boolean =>
    collection.derivation !== undefined ||
    collection.writeSchema.redactor("") !== undefined ||
    sources.some((other) => other !== source && other.collections.includes(collection))
  return task.onError !== "reject" && source.onError !== "reject" && !source.collections.some(isChanged)
}

function collectionsIn(store: StoreService, pipeline: Pipeline): Effect.Effect<Collections, Failure> {
  const writers = writersOf(pipeline)
  // The moves between an operator's two stages are a matter of timing.
  const compared = pipeline.collections.filter(({ name }) => !name.endsWith(".moves"))
  return Effect.forEach(compared, (collection) =>
    Effect.map(reduceCollection(store, writers.get(collection.name) ?? [], { collection }), (documents) => {
      const live = documents.filter((document) => !collection.readSchema.reducer.deletes(document))
      return [
        collection.name,
        new Map(live.map((document) => [packKey(collection.keyOf(document)), document])),
      ] as const
    }),
  )
}
