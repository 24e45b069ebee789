import type { Entry } from "@tailrace/documents"
import {
  type DerivationTask,
  type Deriver,
  type DeriverContext,
  type Eventually,
  type Failure,
  guard,
  pending,
  type TransformSpec,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { BOUNDS } from "../shards/context.js"
import { outputAdmission, transformFailure } from "../shards/transform-faults.js"
import type { Arrival } from "../shuffle/route.js"
import type { Met, RejectLog } from "./log.js"
import { Undo } from "./undo.js"

/** Opens a derivation so that an input which fails leaves no trace but its reject, if that is the task's policy. */
export function openRejecting(
  task: DerivationTask,
  context: DeriverContext,
  log: RejectLog,
): Effect.Effect<Deriver, Failure, Scope.Scope> {
  const undo = new Undo(context.state, context.sql)
  const admit = outputAdmission(task.target)
  const metOf = ({ read, change, publication, index }: Arrival): Met => {
    const { name, source } = task.transforms[read] as TransformSpec
    return { read: name, collection: source.collection, change, publication, index }
  }
  const accept = (input: Arrival): void => {
    if (log.isWatching && !input.isReplay) log.observe(metOf(input))
  }
  const refuse = (input: Arrival, error: unknown): Array<Entry> => {
    const failure = transformFailure(task, error, input)
    if (failure._tag !== "Blocked") throw failure
    undo.takeBack()
    log.reject(metOf(input), failure)
    return []
  }

  /** Checks an input's outputs before any is taken. Those that are too many to hold go on unchecked, and can only stop the task. */
  function vet(inner: Deriver, input: Arrival, outputs: Iterable<Entry>): Iterable<Entry> {
    const held: Array<Entry> = []
    const rest = outputs[Symbol.iterator]()
    // A deriver that holds outputs back may be giving those of earlier inputs, which must not be dropped with this one.
    let bytes = inner.flush !== undefined && !Array.isArray(outputs) ? Number.POSITIVE_INFINITY : 0
    try {
      while (bytes < BOUNDS.derivationTransaction) {
        const next = rest.next()
        if (next.done) break
        bytes += admit(next.value)
        held.push(next.value)
      }
    } catch (error) {
      return refuse(input, error)
    }
    undo.keep()
    accept(input)
    return bytes < BOUNDS.derivationTransaction ? held : chain(held, rest)
  }

  function transform(inner: Deriver, input: Arrival): Eventually<Iterable<Entry>> {
    if (input.fault !== undefined) return refuse(input, input.fault)
    if (!log.isOn || input.change.op === "truncate") {
      accept(input)
      return inner.transform(input)
    }
    inner.prepare?.()
    undo.begin()
    let result: Eventually<Iterable<Entry>>
    try {
      result = inner.transform(input)
    } catch (error) {
      return refuse(input, error)
    }
    const later = pending(result)
    if (later === undefined) return vet(inner, input, result as Iterable<Entry>)
    return Effect.matchEffect(later, {
      onSuccess: (outputs) => guard(() => vet(inner, input, outputs)),
      onFailure: (error) => guard(() => refuse(input, error)),
    })
  }

  return Effect.map(task.open(log.isOn ? { ...context, state: undo.state, sql: undo.sql } : context), (inner) => ({
    transform: (input) => transform(inner, input),
    holdsNoInput: inner.holdsNoInput === true,
    flush: () => inner.flush?.() ?? [],
    hasMore: () => inner.hasMore?.() ?? false,
  }))
}

function* chain(first: ReadonlyArray<Entry>, rest: Iterator<Entry>): Iterable<Entry> {
  yield* first
  yield* { [Symbol.iterator]: () => rest }
}
