import { type Document, FULL_RANGE } from "@tailrace/documents"
import {
  type Binding,
  type Failure,
  guard,
  type MaterializationBinding,
  type MaterializationTask,
  type ReadCheckpoint,
} from "@tailrace/pipeline"
import type { ShardView, StoreReader, StoreSnapshot } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { negotiateBindings } from "../bindings.js"
import { manifestIn, withBackfills } from "../manifest.js"
import { droppedIn, rejectsIn } from "../rejects/records.js"
import { scratchState } from "../scratch.js"
import { planReads, type Read } from "../shuffle/plan.js"
import { StateCache } from "../state-cache.js"
import type { Writers } from "../topology.js"
import { ExpectedRows } from "./expected-rows.js"
import { withInferred } from "./inferred.js"
import { follow, readUpTo } from "./journals.js"
import { Tally, type Verdict } from "./verdict.js"

export interface VerifyOptions {
  /** Opens the store beside its runner. Until `thaw`, it shows each shard as it was when first read. */
  readonly reader: Effect.Effect<StoreSnapshot, Failure, Scope.Scope>
  /** By collection: the shards that write it. */
  readonly writers: Writers
  /** Mend the differences. The task must not be running. */
  readonly repairs: boolean
  /** Compare with this, rather than with the reduced collections. */
  readonly truth?: Truth | undefined
}

/** The source of a task's collections, which is read later than the destination. */
export interface Truth {
  read(binding: Binding, sink: (documents: ReadonlyArray<Document>) => void): Effect.Effect<void, Failure>
  /** Waits until the journals have every change that `read` has seen. */
  readonly awaitCaptured: Effect.Effect<void, Failure>
}

/** Compares a materialization's destination with what it should hold. It gives a verdict for every binding. */
export const verifyTask = (
  given: MaterializationTask,
  options: VerifyOptions,
): Effect.Effect<Array<Verdict>, Failure> =>
  Effect.gen(function* () {
    const { name, connector } = given
    if (connector.inspect === undefined)
      return [new Tally(name, null).verdict("unsupported", `${connector.name} cannot read back what it has written`)]
    const store = yield* options.reader
    const view = yield* store.peek({ task: name, range: FULL_RANGE })
    const raised = withBackfills(given, yield* manifestIn(store)) as MaterializationTask
    const task = yield* guard(() => withInferred(raised, view))
    const request = yield* negotiateBindings(task)
    const awaitsReplay = yield* guard(() => (options.repairs ? withRejectsToAdd(request.bindings, view) : []))
    const passedOver = task.bindings.flatMap(({ source }, index): Array<Verdict> => {
      const binding = request.bindings.find((binding) => binding.index === index)
      const tally = new Tally(name, binding?.id ?? source.collection.name)
      if (binding?.deltaUpdates) return [tally.verdict("unsupported", "delta updates keep no row for each key")]
      if (binding !== undefined && awaitsReplay.includes(binding))
        return [
          tally.verdict("inconclusive", "its rejects would count twice after a repair: replay or drop them first"),
        ]
      return binding?.rebuilds === false ? [] : [tally.verdict("inconclusive", "its fields no longer fit its resource")]
    })
    const bindings = request.bindings.filter(
      (each) => !each.deltaUpdates && !each.rebuilds && !awaitsReplay.includes(each),
    )
    if (bindings.length === 0) return passedOver
    return [...(yield* compareAll(task, request.config, bindings, store, view, options)), ...passedOver]
  }).pipe(Effect.scoped)

/** A repair writes what was rejected too, and where a collection reduces, a replay would then add it again. */
function withRejectsToAdd(bindings: ReadonlyArray<Binding>, { state }: ShardView): Array<Binding> {
  const waiting = new Set<string>()
  for (const { read, superseded } of rejectsIn(state)) if (!superseded) waiting.add(read)
  return bindings.filter(({ id, collection }) => waiting.has(id) && collection.readSchema.reducer.dependsOnHistory)
}

const compareAll = (
  task: MaterializationTask,
  config: unknown,
  bindings: ReadonlyArray<Binding>,
  store: StoreReader,
  view: ShardView,
  { reader, writers, repairs, truth }: VerifyOptions,
): Effect.Effect<Array<Verdict>, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const scratch = yield* scratchState
    const state = new StateCache({ ...view.state, put: () => {} })
    const request = { task: task.name, config, bindings, repairs, state, scratch }
    const inspection = yield* task.connector.inspect?.(request) ?? Effect.dieMessage("it cannot be inspected")
    const checkpoint = ((inspection.restored ?? view).checkpoint ?? undefined) as ReadCheckpoint | undefined
    const reads = bindings.map(({ id, index }): Read => {
      const { source } = task.bindings[index] as MaterializationBinding
      return { id, source: { ...source, readDelay: undefined } }
    })
    const expected = bindings.map((binding) => new ExpectedRows(binding, scratch))
    const tallies = bindings.map(({ id }) => new Tally(task.name, id))
    const verdicts: Array<Verdict | undefined> = []

    // Where one side is read later than the checkpoint, every key that changes from there on is in doubt.
    const live = yield* reader
    yield* live.thaw
    const plan = yield* planReads(truth ? live : store, writers, reads, checkpoint)
    for (const read of plan.restarted) verdicts[read] = tallies[read]?.verdict("inconclusive", "a backfill is due")
    yield* Effect.scoped(
      Effect.gen(function* () {
        const isInDoubt = truth !== undefined || inspection.restored === undefined
        const ahead = yield* planReads(live, writers, isInDoubt ? reads : [], checkpoint)
        const reach = yield* follow(ahead, (inputs) => {
          for (const input of inputs) expected[input.read]?.noteInFlight(input)
        })
        yield* inspection.survey ?? Effect.void
        for (const [index, binding] of truth ? bindings.entries() : [])
          yield* truth?.read(binding, (documents) => expected[index]?.put(documents)) ?? Effect.void
        yield* truth?.awaitCaptured ?? Effect.void
        yield* reach(yield* Effect.forEach(ahead.lanes, ({ journal }) => journal.head))
      }),
    )

    for (const [index, read] of reads.entries()) {
      const [rows, tally] = [expected[index] as ExpectedRows, tallies[index] as Tally]
      if (rows.isAllInFlight) verdicts[index] ??= tally.verdict("inconclusive", "a truncation is on its way")
      if (verdicts[index] !== undefined) continue
      // The source still has the rows that its capture has dropped.
      const { name } = read.source.collection
      const captures = yield* Effect.forEach(truth ? (writers.get(name) ?? []) : [], (shard) => live.peek(shard))
      yield* guard(() => {
        for (const key of droppedIn(view.state, read.id)) rows.noteDropped(key)
        for (const { state } of captures) for (const key of droppedIn(state, name)) rows.noteDropped(key)
      })
      if (truth === undefined && !(yield* reduceUpTo(checkpoint, store, writers, read, rows))) {
        const reason = "it reads a span of time, whose changes have been compacted together with others"
        verdicts[index] = tally.verdict("unsupported", reason)
      } else yield* inspection.compare(index, rows.expectation(tally), tally.report)
    }
    if (repairs) yield* inspection.commitRepairs ?? Effect.void
    return tallies.map((tally, index) => verdicts[index] ?? tally.conclude(repairs))
  })

/** False if the journals no longer tell what the read has seen. */
const reduceUpTo = (
  checkpoint: ReadCheckpoint | undefined,
  store: StoreReader,
  writers: Writers,
  read: Read,
  rows: ExpectedRows,
): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    const ends = (yield* planReads(store, writers, [read], checkpoint)).start.map(({ offset }) => offset)
    const whole = yield* planReads(store, writers, [read], undefined)
    const { wasCompacted } = yield* readUpTo(whole, ends, (inputs) => rows.reduce(inputs))
    const { collection, notBefore, notAfter } = read.source
    const cutsHistory =
      notAfter !== undefined || (notBefore !== undefined && collection.readSchema.reducer.dependsOnHistory)
    return !(wasCompacted && cutsHistory && collection.options.keepHistory !== true)
  })
