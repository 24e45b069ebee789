import { MAX_LISTED_REJECTS } from "@tailrace/admin"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { observerOf, operatorOf } from "../admin/client.js"
import { print } from "../output.js"
import { plural } from "../plural.js"
import type { StoreChoice } from "../stores.js"
import { formatTable } from "../text-table.js"
import { UsageError } from "../usage-error.js"

interface RejectsInput extends StoreChoice {
  readonly action: "list" | "replay" | "drop"
  readonly task: Option.Option<string>
  readonly ids: ReadonlyArray<string>
  readonly all: boolean
  readonly limit: number
  readonly json: boolean
}

const list = ({ task, limit, json, ...choice }: RejectsInput): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const most = Math.min(Math.max(1, limit), MAX_LISTED_REJECTS)
    const rejects = yield* (yield* observerOf(choice)).rejects(Option.getOrUndefined(task), most)
    // A document is JSON text already, and parsing it again could only round its numbers.
    const line = ({ document, ...rest }: (typeof rejects)[number]): string =>
      `${JSON.stringify(rest).slice(0, -1)},"document":${document}}\n`
    const rows = rejects.map(({ task, id, state, rejectedAt, reason }) => [
      task,
      id,
      state,
      rejectedAt.slice(0, 19),
      reason,
    ])
    if (json) yield* print(rejects.map(line).join(""))
    else yield* print(rows.length === 0 ? "no rejects\n" : formatTable(["task", "id", "state", "at", "reason"], rows))
    if (rejects.length === most) yield* Effect.logInfo(`these are the first ${most}; --limit shows more`)
  })

const decide = (
  decision: "replay" | "drop",
  { task, ids, all, ...choice }: RejectsInput,
): Effect.Effect<void, Failure | UsageError, Scope.Scope> =>
  Effect.gen(function* () {
    if (decision === "drop" && ids.length === 0 && !all) {
      return yield* new UsageError({
        message: "a dropped reject is gone for good",
        remedy: "Give a task and the ids to drop, or --all.",
      })
    }
    const operator = yield* operatorOf(choice)
    const count = yield* operator.decide(decision, Option.getOrUndefined(task), ids)
    const replaying = operator.isRunning ? "replaying" : "the next run will replay"
    yield* print(`${decision === "drop" ? "dropped" : replaying} ${plural(count, "reject")}\n`)
    if (count < new Set(ids).size) {
      return yield* new UsageError({
        message: "some of these ids are no reject's",
        remedy: "See tailrace rejects list.",
      })
    }
  })

export default (input: RejectsInput): Effect.Effect<void, Failure | UsageError> =>
  Effect.scoped(input.action === "list" ? list(input) : decide(input.action, input))
