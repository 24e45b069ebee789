import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { explain, type Failure } from "./failure.js"

/** Says that a result may be wrong, stale or incomplete, although its task goes on. Never put a secret in it. */
export interface Warning {
  /** Where: a table, a column, a file. */
  readonly place?: string | undefined
  /** What is wrong. Another text is another warning, so leave out counts and times. */
  readonly message: string
  /** What to do about it. */
  readonly remedy?: string | undefined
}

/**
 * A task's standing warnings. Each is logged, and stays in `status`, the metrics and the console, through restarts, until
 * it is resolved or acknowledged. A `topic` is any text by which the task finds its own warnings again.
 */
export interface TaskWarnings {
  /**
   * For an event: something has happened, and cannot be found out again. It is durable on return, so call it before the
   * commit that passes the cause, and once a batch at most. The same event stands again after an acknowledgement.
   */
  raise(topic: string, warning: Warning): Effect.Effect<void, Failure>
  /**
   * For conditions that the task checks again, at each start or poll: these, and no others of the topic, hold now.
   * One that is acknowledged stays so for as long as it holds. It costs nothing when they are the same as before.
   */
  report(topic: string, warnings: ReadonlyArray<Warning>): Effect.Effect<void, Failure>
}

const log = (warning: Warning): Effect.Effect<void> => Effect.logWarning(explain("", warning))

/** The runtime gives each task its own. Outside a task, as in `preview` or `apply`, warnings are only logged. */
export class CurrentWarnings extends Context.Reference<CurrentWarnings>()("tailrace/Warnings", {
  defaultValue: (): TaskWarnings => ({
    raise: (_, warning) => log(warning),
    report: (_, warnings) => Effect.forEach(warnings, log, { discard: true }),
  }),
}) {}

/** The `TaskWarnings` of whichever task calls it. */
export const Warnings: TaskWarnings & {
  /** Removes the warnings of a topic, whose cause is gone. */
  resolve(topic: string): Effect.Effect<void, Failure>
} = {
  raise: (topic, warning) => Effect.flatMap(CurrentWarnings, (own) => own.raise(topic, warning)),
  report: (topic, warnings) => Effect.flatMap(CurrentWarnings, (own) => own.report(topic, warnings)),
  resolve: (topic) => Warnings.report(topic, []),
}

/** A materialization's topic that the runtime resolves when the binding with this id is backfilled. */
export const untilBackfill = (bindingId: string): string => `until the backfill of ${bindingId}`
