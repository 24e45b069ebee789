import type { Failure } from "@tailrace/pipeline"
import type { Mail } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Operator, OperatorCall } from "../operator.js"
import { openCalls } from "./calls.js"
import type { TeamMethods } from "./team.js"

/** Operates a running pipeline from outside, through the first of its members to answer. */
export const visit = (mail: Mail, members: ReadonlyArray<string>): Effect.Effect<Operator, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const calls = yield* openCalls<TeamMethods>(mail, {})
    const member = yield* Effect.raceAll(
      members.map((name) => Effect.as(calls.ask(name, "greet", null, "3 seconds"), name)),
    )
    const ask = <A>(...call: OperatorCall): Effect.Effect<A, Failure> =>
      calls.ask(member, "operate", call, "30 seconds") as Effect.Effect<A, Failure>
    return {
      status: ask("status"),
      rejects: (task, limit) => ask("rejects", task ?? null, limit),
      pause: (task) => ask("pause", task ?? null),
      resume: (task) => ask("resume", task ?? null),
      backfill: (name, collection) => ask("backfill", name ?? null, collection ?? null),
      decide: (decision, task, ids) => ask("decide", decision, task ?? null, ids),
      acknowledge: (ids) => ask("acknowledge", ids),
    }
  })
