import { Combiner, type Entry } from "@tailrace/documents"
import {
  type DerivationTask,
  type Deriver,
  type Eventually,
  type Failure,
  guard,
  type Input,
  pending,
} from "@tailrace/pipeline"
import { nextTurn } from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { StateCache } from "../state-cache.js"
import { blame } from "./blame.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { admission, JournalOutput } from "./journal-output.js"
import { LatestInputs } from "./latest-inputs.js"
import type { ReaderWork } from "./reader.js"
import { MEND_OUTPUT, transformFailure } from "./transform-faults.js"

/**
 * Writing state is most of what a busy derivation does, and a key that changes again in one transaction is written
 * once. So after a costly commit, the next waits several times as long as that took.
 */
const [CHEAP_COMMIT_MILLIS, REST_FACTOR, MAX_REST_MILLIS] = [3, 8, 750]

/** Slow transforms let the event loop turn this often, or they would hold up captures, heartbeats and other workers. */
const TURN_MILLIS = 20

export function derivationWork(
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
  const latest = new LatestInputs(task)
  let outputBytes = 0
  let inputBytes = 0
  let restsUntil = 0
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

  const transformAll = (inputs: ReadonlyArray<Input>): Effect.Effect<void, Failure> =>
    Effect.gen(function* () {
      const clock = yield* Effect.clock
      let turnEndsAt = clock.unsafeCurrentTimeMillis() + TURN_MILLIS
      for (const input of inputs) {
        if (clock.unsafeCurrentTimeMillis() > turnEndsAt) {
          yield* nextTurn
          turnEndsAt = clock.unsafeCurrentTimeMillis() + TURN_MILLIS
        }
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
    })

  const flushOnce = Effect.flatMap(
    Effect.try({ try: () => deriver.flush?.() ?? [], catch: (error) => transformFailure(task, error) }),
    (result) => collectAll(result),
  )
  const flush = Effect.gen(function* () {
    yield* transformAll(latest.take())
    do yield* flushOnce
    while (deriver.hasMore?.() === true)
  })

  return {
    maxBytes: BOUNDS.derivationTransaction,
    get bytes() {
      return Math.max(inputBytes + latest.bytes, outputBytes + state.dirtyBytes)
    },
    get restsUntil() {
      return restsUntil
    },
    consume: ({ inputs, bytes }) =>
      Effect.suspend(() => {
        if (deriver.holdsNoInput !== true) inputBytes += bytes
        // A reject is one input's, so then each is worked on.
        return transformAll(rejects.isOn || rejects.isWatching ? inputs : latest.sift(inputs, bytes))
      }),
    spill: Effect.gen(function* () {
      inputBytes = 0
      yield* flush
      yield* unload(false)
      return Effect.void
    }),
    close: (checkpoint) =>
      Effect.gen(function* () {
        const startedAt = yield* Clock.currentTimeMillis
        inputBytes = 0
        yield* flush
        yield* unload(true)
        if (rejects.hasReplay) yield* guard(() => rejects.finishReplay())
        const durable = yield* owned.commit(checkpoint)
        const now = yield* Clock.currentTimeMillis
        restsUntil = now + Math.min(MAX_REST_MILLIS, (now - startedAt - CHEAP_COMMIT_MILLIS) * REST_FACTOR)
        return durable
      }),
  }
}
