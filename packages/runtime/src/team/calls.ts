import { decodeStored, encodeStored, type Json } from "@tailrace/documents"
import { Blocked, type Explanation, type Failure, Fenced, Transient } from "@tailrace/pipeline"
import type { Mail } from "@tailrace/store"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"

/** Functions that one process offers the others. Their arguments and results are JSON, with `undefined` as `null`. */
export type Methods = Readonly<Record<string, (argument: never, from: string) => Effect.Effect<unknown, Failure>>>

export interface Calls<M extends Methods> {
  /** With no answer in time it fails, though the other may have done its part. */
  ask<Name extends keyof M & string>(
    member: string,
    method: Name,
    argument: Parameters<M[Name]>[0],
    patience: Duration.DurationInput,
  ): Effect.Effect<Effect.Effect.Success<ReturnType<M[Name]>>, Failure>
  /** To all others, with no answer. */
  tell<Name extends keyof M & string>(method: Name, argument: Parameters<M[Name]>[0]): Effect.Effect<void, Failure>
}

export interface SentFailure extends Omit<Explanation, "cause"> {
  readonly _tag: Failure["_tag"]
}

export const sendFailure = ({ _tag, place, message, remedy }: Failure): SentFailure => ({
  _tag,
  message,
  ...(place !== undefined && { place }),
  ...(remedy !== undefined && { remedy }),
})

export function receiveFailure({ _tag, ...explanation }: SentFailure): Failure {
  if (_tag === "Blocked") return new Blocked({ remedy: "", ...explanation } as Explanation & { remedy: string })
  return _tag === "Fenced" ? new Fenced(explanation) : new Transient(explanation)
}

type Message =
  | { readonly method: string; readonly argument: unknown; readonly id?: number }
  | { readonly answers: number; readonly result?: unknown; readonly failure?: SentFailure }

/** Calls that are being answered. Past this many, more are refused. */
const MAX_AT_ONCE = 4096
const MAX_SENDERS = 4096

const silent = new Transient({
  message: "another of the pipeline's processes did not answer",
  remedy: "See tailrace status, and try again.",
})

/** Makes calls by mail, and answers those of others with `methods`. */
export const openCalls = <M extends Methods>(
  mail: Mail,
  methods: Partial<M>,
): Effect.Effect<Calls<M>, never, Scope.Scope> =>
  Effect.gen(function* () {
    const fork = yield* FiberSet.makeRuntime<never, void, never>()
    const waiting = new Map<number, Deferred.Deferred<unknown, Failure>>()
    const lastIds = new Map<string, number>()
    let [lastId, answering] = [0, 0]
    const send = (to: string | undefined, message: Message): Effect.Effect<void, Failure> =>
      mail.send(to, encodeStored(message as Json))

    /** Mail may come twice. A sender's ids rise, and its mail keeps its order. */
    function isRepeat(from: string, id: number | undefined): boolean {
      if (id === undefined) return false
      if (id <= (lastIds.get(from) ?? 0)) return true
      lastIds.delete(from)
      lastIds.set(from, id)
      if (lastIds.size > MAX_SENDERS) lastIds.delete(lastIds.keys().next().value as string)
      return false
    }

    function answer(from: string, { method, argument, id }: Extract<Message, { method: string }>): void {
      const work = ++answering > MAX_AT_ONCE ? undefined : methods[method]?.(argument as never, from)
      const outcome = Effect.matchCause(work ?? Effect.fail(silent), {
        onSuccess: (result) => ({ result: result ?? null }),
        onFailure: (cause) => ({ failure: sendFailure(Option.getOrElse(Cause.failureOption(cause), () => silent)) }),
      })
      const reply = Effect.flatMap(outcome, (rest) =>
        id === undefined ? Effect.void : send(from, { answers: id, ...rest }),
      )
      fork(
        Effect.ensuring(
          Effect.ignore(reply),
          Effect.sync(() => answering--),
        ),
      )
    }

    yield* mail.listen((from, text) => {
      const message = decodeStored(text) as Message
      if ("method" in message) return isRepeat(from, message.id) ? undefined : answer(from, message)
      const { answers, result, failure } = message
      const deferred = waiting.get(answers)
      if (deferred)
        Deferred.unsafeDone(deferred, failure ? Effect.fail(receiveFailure(failure)) : Effect.succeed(result))
    })

    return {
      tell: (method, argument) => send(undefined, { method, argument }),
      ask: (member, method, argument, duration) =>
        Effect.flatMap(Deferred.make<unknown, Failure>(), (deferred) => {
          const id = ++lastId
          waiting.set(id, deferred)
          return send(member, { method, argument, id }).pipe(
            Effect.zipRight(Deferred.await(deferred)),
            Effect.timeoutFail({ duration, onTimeout: () => silent }),
            Effect.ensuring(Effect.sync(() => waiting.delete(id))),
          ) as never
        }),
    }
  })
