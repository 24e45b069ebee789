import { Combiner, type Entry, hashKey, isFullRange, type Key, rangeHolds } from "@tailrace/documents"
import {
  type DerivationTask,
  type Deriver,
  type Eventually,
  type Failure,
  guard,
  type Input,
  pending,
  type ReadCheckpoint,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { openRejecting } from "../rejects/deriver.js"
import { planReads, type Read } from "../shuffle/plan.js"
import { StateCache } from "../state-cache.js"
import { blame } from "./blame.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { admission, JournalOutput } from "./journal-output.js"
import { type ReaderWork, runReader } from "./reader.js"
import { MEND_OUTPUT, transformFailure } from "./transform-faults.js"

export const runDerivation = (task: DerivationTask, shard: ShardContext): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, writers, rejects } = shard
    const { range } = status.shard
    const ownsKey = isFullRange(range) ? undefined : (key: Key): boolean => rangeHolds(range, hashKey(key))
    const reads = task.transforms.map(
      ({ name, source, shuffle }): Read => ({
        id: name,
        source,
        ownsKey,
        shuffle: shuffle === "everywhere" ? undefined : shuffle,
      }),
    )
    const restored = owned.checkpoint as ReadCheckpoint | undefined
    const plan = yield* planReads(store, writers, reads, restored, ownsKey && status.shard)
    const state = new StateCache(owned.state)
    const deriver = yield* openRejecting(task, { range, state, sql: owned.sql }, rejects)
    return yield* runReader(plan, derivationWork(task, shard, deriver, state), shard)
  })

function derivationWork(
  task: DerivationTask,
  { owned, rejects }: ShardContext,
  deriver: Deriver,
  state: StateCache,
): ReaderWork {
  const { target } = task
  const { reducer } = target.readSchema
  const admit = admission(target)
  const combiner = new Combiner<Entry & { readonly bytes: number }>(target.keyOf, reducer, "partial")
  const output = new JournalOutput(owned)
  let outputBytes = 0
  let inputBytes = 0
  const isFull = (): boolean => outputBytes + state.dirtyBytes >= BOUNDS.derivationTransaction

  /** Takes outputs until they end (true) or memory is full (false). */
  function collect(outputs: Iterator<Entry>): boolean {
    for (let next = outputs.next(); next.done !== true; next = outputs.next()) {
      const { op, document } = next.value
      try {
        const bytes = admit(next.value)
        combiner.add({ op, document, bytes })
        outputBytes += bytes
      } catch (error) {
        throw blame(error, target, document, MEND_OUTPUT)
      }
      if (isFull()) return false
    }
    return true
  }

  const unload = (endsTransaction: boolean): Effect.Effect<void, Failure> =>
    Effect.flatten(
      guard(() => {
        for (const { entries } of combiner.drain()) {
          for (const { op, document, bytes } of entries) output.add({ collection: target.name, op, document }, bytes)
        }
        outputBytes = 0
        state.flush()
        return output.append(endsTransaction)
      }),
    )

  /** The slow way through a result: one that is still to come, or too large to hold. */
  const collectAll = (result: Eventually<Iterable<Entry>>, input?: Input): Effect.Effect<void, Failure> =>
    Effect.gen(function* () {
      const outputs = (yield* pending(result) ?? Effect.succeed(result as Iterable<Entry>))[Symbol.iterator]()
      while (!(yield* Effect.try({ try: () => collect(outputs), catch: (error) => error }))) yield* unload(false)
    }).pipe(Effect.mapError((error) => transformFailure(task, error, input)))

  const flushOnce = Effect.flatMap(
    Effect.try({ try: () => deriver.flush?.() ?? [], catch: (error) => transformFailure(task, error) }),
    (result) => collectAll(result),
  )
  const flush = Effect.gen(function* () {
    do yield* flushOnce
    while (deriver.hasMore?.() === true)
  })

  return {
    maxBytes: BOUNDS.derivationTransaction,
    get bytes() {
      return Math.max(inputBytes, outputBytes + state.dirtyBytes)
    },
    consume: ({ inputs, bytes }) =>
      Effect.gen(function* () {
        inputBytes += bytes
        for (const input of inputs) {
          let rest: Eventually<Iterable<Entry>>
          try {
            rest = deriver.transform(input)
            if (Array.isArray(rest)) {
              // The common case stays in this loop, and costs no Effect for each document.
              const outputs = (rest as Array<Entry>).values()
              if (collect(outputs) && !isFull()) continue
              rest = outputs
            }
          } catch (error) {
            return yield* transformFailure(task, error, input)
          }
          yield* collectAll(rest, input)
          if (isFull()) yield* unload(false)
        }
      }),
    spill: Effect.gen(function* () {
      inputBytes = 0
      yield* flush
      yield* unload(false)
      return Effect.void
    }),
    close: (checkpoint) =>
      Effect.gen(function* () {
        inputBytes = 0
        yield* flush
        yield* unload(true)
        if (rejects.hasReplay) yield* guard(() => rejects.finishReplay())
        return yield* owned.commit(checkpoint)
      }),
  }
}
