import {
  Blocked,
  type CaptureTask,
  type Failure,
  guard,
  type MaterializationBinding,
  type MaterializationTask,
  type ReadCheckpoint,
  readBy,
  type SourceColumn,
  type Transactor,
  untilBackfill,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { negotiateBindings, reportUnplaced } from "../bindings.js"
import { RoundRejects } from "../rejects/round.js"
import { planReads } from "../shuffle/plan.js"
import type { Arrival } from "../shuffle/route.js"
import { describeSource, sourceColumnsIn } from "../source-columns.js"
import { StateCache } from "../state-cache.js"
import type { InFlight } from "../transaction-loop.js"
import { Triggers } from "../triggers/triggers.js"
import { TransactionSummary } from "../triggers/variables.js"
import { BindingBuffer } from "./binding-buffer.js"
import { Chores } from "./chores.js"
import { Commits } from "./commits.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { type ReaderWork, runReader } from "./reader.js"
import { storeRound } from "./round-store.js"

const lostRejects = new Blocked({
  message: "its checkpoint counts rejects or replays that this data directory does not hold",
  remedy: "The data directory was restored from a backup. Use the newer one, or run tailrace backfill for this task.",
})

export const runMaterialization = (
  task: MaterializationTask,
  shard: ShardContext,
): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, writers, rejects: log } = shard
    const request = yield* negotiateBindings(task)
    const sourceColumns = sourceColumnsIn(shard.tasks, (capture) => awaitDescription(capture, task, shard))
    const formerTasks = (yield* store.shards)
      .map((stored) => stored.task)
      .filter((name) => !shard.tasks.some((present) => present.name === name))
    const actions = yield* Effect.scoped(
      task.connector.apply({ ...request, dryRun: false, sourceColumns, formerTasks }),
    )
    yield* Effect.forEach(actions, (action) => Effect.logDebug(action))
    yield* shard.noteApplied ?? Effect.void
    yield* reportUnplaced(request.bindings)

    const state = new StateCache(owned.state)
    const clock = yield* Effect.clock
    const rejects = new RoundRejects(log, request.bindings, () => clock.unsafeCurrentTimeMillis())
    const reject = log.isOn ? rejects.refuse : undefined
    const reads = request.bindings.map(({ id, index }) => ({
      id,
      source: (task.bindings[index] as MaterializationBinding).source,
    }))
    const transactor = yield* task.connector.open({
      ...request,
      ...{ range: status.shard.range, state, reject, formerTasks, pipelineId: store.id },
      admit: (checkpoint) => Effect.asVoid(planReads(store, writers, reads, checkpoint)),
    })
    const restored = withoutReads(
      (transactor.restored ?? owned).checkpoint as ReadCheckpoint | null | undefined,
      transactor.startsOver,
    )
    const plan = yield* planReads(store, writers, reads, restored)
    if (transactor.restored !== undefined) {
      const resumes = plan.fresh.length < reads.length
      if (resumes && (yield* guard(() => log.isBehind(restored?.rejects)))) return yield* lostRejects
      yield* guard(() => log.restore(restored?.rejects))
    }

    const buffers = request.bindings.map((binding) => new BindingBuffer(binding, log.takes(binding.collection)))
    for (const read of plan.restarted) {
      buffers[read]?.startOver()
      yield* guard(() => log.forgetDropped(reads[read]?.id ?? ""))
      yield* Warnings.resolve(untilBackfill(reads[read]?.id ?? ""))
    }
    const triggers = yield* Triggers.open(task, shard, state)
    // The destination may have committed a transaction that the shard's own store has not heard of.
    yield* guard(() => triggers.queue(restored?.announce))
    const commits = new Commits(transactor, shard, state, triggers, restored)
    yield* commits.acknowledge
    yield* commits.saveState
    yield* Effect.addFinalizer(() => Effect.ignore(Effect.timeout(Effect.interruptible(commits.catchUp), "2 seconds")))
    return yield* runReader(plan, materializationWork(buffers, transactor, commits, rejects, triggers, shard), shard)
  })

/**
 * A table keeps the types that it is created with, so a source that cannot be asked is waited for, and its capture says why.
 * Once there is something to deliver, the wait ends, and the collections' schemas must do.
 */
const awaitDescription = (
  capture: CaptureTask,
  task: MaterializationTask,
  { store, status, writers }: ShardContext,
): Effect.Effect<ReadonlyArray<ReadonlyArray<SourceColumn>>> =>
  Effect.gen(function* () {
    const journals = readBy(task).flatMap(({ name }) => writers.get(name) ?? [])
    const hasInput = Effect.exists(new Set(journals), (shard) =>
      Effect.flatMap(store.journal(shard), (journal) => Effect.map(journal.head, (head) => head > 0)),
    ).pipe(Effect.orElseSucceed(() => true))
    for (let pause = 100; ; pause = Math.min(2 * pause, 5000)) {
      const isLastAttempt = yield* hasInput
      const description = yield* Effect.option(describeSource(capture))
      if (Option.isSome(description) || isLastAttempt) return Option.getOrElse(description, () => [])
      // A run that ends when idle waits for this task only while the capture has not failed.
      status.settle(false)
      status.enter("running")
      yield* Effect.sleep(pause)
    }
  }).pipe(Effect.tap(() => status.enter("starting")))

function withoutReads(
  checkpoint: ReadCheckpoint | null | undefined,
  ids: ReadonlyArray<string> = [],
): ReadCheckpoint | undefined {
  if (!checkpoint) return undefined
  return {
    ...checkpoint,
    reads: Object.fromEntries(Object.entries(checkpoint.reads).filter(([id]) => !ids.includes(id))),
  }
}

function materializationWork(
  buffers: ReadonlyArray<BindingBuffer>,
  transactor: Transactor,
  commits: Commits,
  rejects: RoundRejects,
  triggers: Triggers,
  shard: ShardContext,
): ReaderWork {
  const chores = new Chores(transactor, shard)
  const bindings = buffers.map(({ binding }) => binding)
  const load = transactor.load.bind(transactor)
  let summary: TransactionSummary | undefined
  let heldBytes = 0
  let arrivals: Array<Arrival> = []

  const takeRound = Effect.sync((): InFlight => {
    const inputs = arrivals
    heldBytes = 0
    arrivals = []
    const current = summary
    const store: Transactor["store"] = (writes) => Effect.tap(commits.store(writes), () => current?.stored(writes))
    const stored = storeRound(
      { buffers, rejects, load, store },
      buffers.map((buffer) => buffer.take()),
    )
    return Effect.zipRight(
      stored,
      guard(() => rejects.conclude(inputs)),
    )
  })

  // A transaction that is gathering will commit the state anyway.
  const saveIfQuiet = Effect.suspend(() => (heldBytes === 0 ? commits.saveState : Effect.void))

  return {
    maxBytes: BOUNDS.materializationTransaction,
    get bytes() {
      return heldBytes
    },
    consume: ({ inputs, bytes }) =>
      Effect.clockWith((clock) =>
        guard(() => {
          if (triggers.isOn) summary ??= new TransactionSummary(clock.unsafeCurrentTimeMillis())
          summary?.take(inputs)
          const keepsArrivals = rejects.isOn || shard.rejects.isWatching
          let truncates = false
          heldBytes += bytes
          for (const input of inputs) {
            if (input.fault === undefined) buffers[input.read]?.add(input)
            else if (!rejects.isOn) throw input.fault
            if (keepsArrivals) arrivals.push(input)
            truncates ||= input.change.op === "truncate"
          }
          if (inputs.length > 0) chores.noteInput(truncates)
        }),
      ),
    spill: takeRound,
    close: (checkpoint) =>
      Effect.map(takeRound, (round) => {
        const closed = summary
        summary = undefined
        const commit = Effect.flatMap(
          guard(() => closed && triggers.variablesOf(closed, bindings)),
          (announce) => commits.commit(announce ? { ...checkpoint, announce } : checkpoint),
        )
        const { chores: due, done } = chores.take()
        const afterwards =
          due.length === 0 ? [saveIfQuiet] : [...due, commits.commitLocally, commits.acknowledge, commits.saveState]
        return Effect.tap(Effect.all([round, commit, ...afterwards], { discard: true }), done)
      }),
    background: (commitSoon) =>
      Effect.raceFirst(Effect.raceFirst(chores.run(commitSoon), triggers.run(commitSoon)), commits.keepUp),
  }
}
