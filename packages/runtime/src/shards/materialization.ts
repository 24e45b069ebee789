import { type Document, packKey, sizeOf } from "@tailrace/documents"
import type {
  Binding,
  Failure,
  MaterializationBinding,
  MaterializationTask,
  ReadCheckpoint,
  Row,
  Transactor,
  Write,
} from "@tailrace/pipeline"
import { guard } from "@tailrace/pipeline"
import type { ShardStore } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { negotiateBindings } from "../bindings.js"
import { planReads } from "../shuffle/plan.js"
import { StateCache } from "../state-cache.js"
import type { InFlight } from "../transaction-loop.js"
import { BindingBuffer, type Gathered } from "./binding-buffer.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { type ReaderWork, runReader } from "./reader.js"

/** Stored documents may be far larger than the changes to them, so they are loaded a page at a time. */
const KEYS_PER_LOAD = 2000

export const runMaterialization = (
  task: MaterializationTask,
  { store, owned, status, writers }: ShardContext,
): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const request = yield* negotiateBindings(task)
    const actions = yield* Effect.scoped(task.connector.apply({ ...request, dryRun: false }))
    yield* Effect.forEach(actions, (action) => Effect.logDebug(action))

    const state = new StateCache(owned.state)
    const transactor = yield* task.connector.open({ ...request, range: status.shard.range, state })
    yield* transactor.acknowledge ?? Effect.void
    const restored = (transactor.restored ?? owned).checkpoint as ReadCheckpoint | undefined
    const reads = request.bindings.map(({ id, index }) => ({
      id,
      source: (task.bindings[index] as MaterializationBinding).source,
    }))
    const plan = yield* planReads(store, writers, reads, restored)

    const buffers = request.bindings.map((binding) => new BindingBuffer(binding))
    const work = materializationWork(request.bindings, buffers, transactor, owned, state)
    if (plan.restarted.length > 0) {
      for (const read of plan.restarted) buffers[read]?.startOver()
      yield* Effect.flatten(work.close(plan.checkpoint(plan.start)))
    }
    return yield* runReader(plan, work, status)
  })

function materializationWork(
  bindings: ReadonlyArray<Binding>,
  buffers: ReadonlyArray<BindingBuffer>,
  transactor: Transactor,
  owned: ShardStore,
  state: StateCache,
): ReaderWork {
  let heldBytes = 0
  let isPrepared = false

  const store = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
    Effect.gen(function* () {
      if (!isPrepared) yield* transactor.prepare ?? Effect.void
      isPrepared = true
      yield* transactor.store(writes)
      yield* guard(() => state.flush())
    })

  const load = (binding: number, groups: Gathered["groups"]): Effect.Effect<Map<string, Document>, Failure> => {
    const { keyOf } = (bindings[binding] as Binding).collection
    const keys = groups.map((group) => group.key)
    return Effect.map(
      transactor.load(binding, keys),
      (found) => new Map(found.map((doc) => [packKey(keyOf(doc)), doc])),
    )
  }

  const storeRound = (round: ReadonlyArray<Gathered | undefined>): InFlight =>
    Effect.gen(function* () {
      let writes: Array<Write> = []
      let loadedBytes = 0
      for (const [binding, gathered] of round.entries()) {
        if (gathered === undefined) continue
        const { truncate, groups } = gathered
        const { deltaUpdates, loads } = bindings[binding] as Binding
        const buffer = buffers[binding] as BindingBuffer
        if (!loads || truncate) {
          const rows = yield* guard(() =>
            deltaUpdates
              ? groups.flatMap((group) => buffer.deltaRows(group))
              : groups.map((group) => buffer.reducedRow(group, undefined)),
          )
          writes.push({ binding, truncate, rows })
          continue
        }
        let rows: Array<Row> = []
        for (let first = 0; first < groups.length; first += KEYS_PER_LOAD) {
          const page = groups.slice(first, first + KEYS_PER_LOAD)
          const stored = yield* load(binding, page)
          rows.push(
            ...(yield* guard(() => page.map((group) => buffer.reducedRow(group, stored.get(packKey(group.key)))))),
          )
          for (const document of stored.values()) loadedBytes += sizeOf(document)
          if (loadedBytes < BOUNDS.materializationTransaction) continue
          yield* store([...writes, { binding, truncate, rows }])
          writes = []
          rows = []
          loadedBytes = 0
        }
        if (rows.length > 0) writes.push({ binding, truncate, rows })
      }
      yield* store(writes)
    })

  const takeRound = Effect.sync(() => {
    heldBytes = 0
    return storeRound(buffers.map((buffer) => buffer.take()))
  })

  const commit = (checkpoint: ReadCheckpoint): InFlight =>
    Effect.gen(function* () {
      yield* transactor.commit?.(checkpoint) ?? Effect.void
      isPrepared = false
      yield* guard(() => state.flush())
      yield* Effect.flatten(owned.commit(checkpoint))
      yield* transactor.acknowledge ?? Effect.void
    })

  return {
    maxBytes: BOUNDS.materializationTransaction,
    get bytes() {
      return heldBytes
    },
    consume: ({ inputs, bytes }) =>
      guard(() => {
        heldBytes += bytes
        for (const input of inputs) buffers[input.read]?.add(input)
      }),
    spill: takeRound,
    close: (checkpoint) => Effect.map(takeRound, Effect.zipRight(commit(checkpoint))),
  }
}
