import { Combiner, DocumentError, type Entry, hashKey, isFullRange, rangeHolds } from "@tailrace/documents"
import {
  Blocked,
  type DerivationTask,
  type Deriver,
  type Eventually,
  type Failure,
  guard,
  type Input,
  isFailure,
  messageOf,
  pending,
  type ReadCheckpoint,
  type TransformSpec,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { planReads, type Read } from "../shuffle/plan.js"
import { StateCache } from "../state-cache.js"
import { blame } from "./blame.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { admission, JournalOutput } from "./journal-output.js"
import { type ReaderWork, runReader } from "./reader.js"

const MEND_TRANSFORM = "Mend the transform, and run again."

export const runDerivation = (task: DerivationTask, shard: ShardContext): Effect.Effect<never, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { store, owned, status, writers } = shard
    const { range } = status.shard
    const reads = task.transforms.map(
      ({ name, source, shuffle }): Read => ({
        id: name,
        source,
        isOurs:
          shuffle === "everywhere" || isFullRange(range)
            ? undefined
            : (change) => rangeHolds(range, hashKey(shuffle(change))),
      }),
    )
    const plan = yield* planReads(store, writers, reads, owned.checkpoint as ReadCheckpoint | undefined)
    const state = new StateCache(owned.state)
    const deriver = yield* task.open({ range, state, sql: owned.sql })
    return yield* runReader(plan, derivationWork(task, shard, deriver, state), status)
  })

function derivationWork(
  task: DerivationTask,
  { owned }: ShardContext,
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
        throw blame(error, target, document, "Mend the transform or the schema, and run again.")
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
        return yield* owned.commit(checkpoint)
      }),
  }
}

function transformFailure(task: DerivationTask, cause: unknown, input?: Input): Failure {
  if (isFailure(cause)) return cause
  const remedy = `${MEND_TRANSFORM} Nothing was skipped.`
  if (input === undefined)
    return new Blocked({ message: `ending a transaction threw: ${messageOf(cause)}`, remedy, cause })
  const { name, source } = task.transforms[input.read] as TransformSpec
  const happened = cause instanceof DocumentError ? `gave a value whose ${cause.message}` : `threw: ${messageOf(cause)}`
  const { op, document } = input.change
  const place = op === "truncate" ? source.collection.name : source.collection.placeOf(document)
  return new Blocked({ place, message: `transform ${name} ${happened}`, remedy, cause })
}
