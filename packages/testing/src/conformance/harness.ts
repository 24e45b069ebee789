import {
  aFunction,
  Blocked,
  Collection,
  type Failure,
  InvalidPipeline,
  optionProblems,
  Pipeline,
  type Task,
} from "@tailrace/pipeline"
import { type RunningPipeline, startPipeline, type TasksFailed } from "@tailrace/runtime"
import { EmbeddedStore, Store, type StoreService } from "@tailrace/store"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { FaultPoint } from "../fault-points.js"

/** One case of a conformance suite, for any test runner. */
export interface ConformanceCase {
  /** For the test runner's report. */
  readonly name: string
  /** Rejects with an error that says what the connector did wrong. */
  readonly run: () => Promise<void>
}

/** The documents of every case. */
export type ConformanceRow = {
  /** The key. */
  readonly id: number
  /** A value that the case looks for. */
  readonly n: number
}

export type Step<A = void> = Effect.Effect<A, Failure | TasksFailed>

export const rowsCollection = (sums: boolean): Collection =>
  Collection.make("conformance/rows", {
    key: ["/id"],
    schema: {
      type: "object",
      required: ["id"],
      ...(sums && { reduce: { strategy: "merge" } }),
      properties: { id: { type: "integer" }, n: { type: "integer", ...(sums && { reduce: { strategy: "sum" } }) } },
    },
  })

/** A case with a store of its own, which outlives the runs in it. */
export const caseOf = (name: string, body: (store: StoreService) => Step): ConformanceCase => ({
  name,
  run: async () => {
    const quietly = Logger.withMinimumLogLevel(Effect.flatMap(Store, body), LogLevel.None)
    const exit = await Effect.runPromiseExit(Effect.provide(quietly, EmbeddedStore.temporary))
    if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
  },
})

export const start = (
  store: StoreService,
  tasks: ReadonlyArray<Task>,
  untilIdle: boolean,
): Effect.Effect<RunningPipeline, Failure, Scope.Scope> =>
  Effect.provideService(
    startPipeline(Pipeline.make(...tasks), { untilIdle, failFast: true, patienceMillis: 30_000 }),
    Store,
    store,
  )

export const runUntilIdle = (store: StoreService, ...tasks: ReadonlyArray<Task>): Step =>
  Effect.scoped(Effect.flatMap(start(store, tasks, true), (running) => running.awaitEnd))

/** Stops a task dead at one step, the first time that it comes after `arm`. */
export class Crash {
  private isArmed = false
  private hasHappened = false

  constructor(private readonly step: string) {}

  arm(): void {
    this.isArmed = true
  }

  readonly point: FaultPoint = (step) => {
    this.hasHappened ||= this.isArmed && step === this.step
    return this.hasHappened ? new Blocked({ message: `a crash at ${this.step}`, remedy: "" }) : Effect.void
  }

  /** Runs something that this crash must end. */
  ends(run: Step): Step {
    return Effect.zipRight(
      Effect.catchIf(
        run,
        () => this.hasHappened,
        () => Effect.void,
      ),
      Effect.suspend(() =>
        this.hasHappened ? Effect.void : Effect.die(new Error(`the step ${this.step} never came`)),
      ),
    )
  }
}

export function expectRows(
  when: string,
  found: Iterable<ConformanceRow>,
  expected: Iterable<ConformanceRow>,
): Effect.Effect<void> {
  const spelled = (rows: Iterable<ConformanceRow>): string =>
    [...rows]
      .map(({ id, n }) => `${id}:${n}`)
      .sort()
      .join(" ") || "nothing"
  const [is, shouldBe] = [spelled(found), spelled(expected)]
  return is === shouldBe ? Effect.void : Effect.die(new Error(`${when}, expected (id:n) ${shouldBe}, but found ${is}`))
}

/** A subject may have members of its own, so only those that look like a slip for an option are refused. */
export function assertSubject(
  suite: string,
  subject: { readonly prepare: unknown },
  flags: Schema.Struct.Fields,
): void {
  const given = { ...subject, ...(subject?.prepare !== undefined && { prepare: subject.prepare }) }
  const problems = optionProblems(suite, { prepare: aFunction, ...flags }, given).filter(
    ({ remedy }) => !remedy.startsWith("The options are"),
  )
  if (problems.length > 0) throw new InvalidPipeline({ problems })
}
