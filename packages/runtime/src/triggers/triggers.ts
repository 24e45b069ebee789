import {
  type Binding,
  Blocked,
  explain,
  type Failure,
  guard,
  loadTrigger,
  type MaterializationTask,
  millisOf,
  type State,
  type StateSpace,
  type Trigger,
  type TriggerVariables,
} from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { ShardContext } from "../shards/context.js"
import { Signal } from "../signal.js"
import type { TriggerStatus } from "../status.js"
import { Backlog } from "./backlog.js"
import { deliver } from "./send.js"
import type { TransactionSummary } from "./variables.js"

/** How long a trigger rests after it has used up its attempts. */
const REST_MILLIS = 60_000

/** A delivery is struck off with the next transaction; this is how long it waits for one. */
const SAVE_DELAY_MILLIS = 100

const RECENT_DELIVERIES = 10

interface Line {
  readonly trigger: Trigger
  readonly backlog: Backlog
  readonly status: TriggerStatus
}

/**
 * A materialization's triggers. A transaction's variables commit in its checkpoint, then move to each trigger's backlog
 * in the shard's state. Deliveries run beside the transactions, and never hold them up.
 */
export class Triggers {
  private readonly arrived = new Signal()
  private readonly backlogs: StateSpace<ReadonlyArray<TriggerVariables>>
  private readonly progress: StateSpace<string>
  private unsaved = 0

  private constructor(
    private readonly task: MaterializationTask,
    private readonly shard: ShardContext,
    private readonly lines: ReadonlyArray<Line>,
    state: State,
  ) {
    this.backlogs = state.space("tailrace/triggers")
    this.progress = state.space("tailrace/triggers-queued")
    shard.status.triggers = lines.map(({ status }) => status)
  }

  static open(task: MaterializationTask, shard: ShardContext, state: State): Effect.Effect<Triggers, Failure> {
    const lines = Effect.forEach(task.triggers ?? [], (given, index) =>
      loadTrigger(given, index).pipe(
        Effect.mapError(
          ([fault]) =>
            new Blocked({ message: "it is not valid", remedy: "Mend it.", ...fault, place: `triggers.${index}` }),
        ),
        Effect.flatMap((trigger) =>
          guard((): Line => {
            const owed = state.space<ReadonlyArray<TriggerVariables>>("tailrace/triggers").get(trigger.name) ?? []
            const {
              delivered = 0,
              failed = 0,
              recent = [],
            } = shard.status.triggers.find(({ name }) => name === trigger.name) ?? {}
            const status = {
              name: trigger.name,
              origin: new URL(trigger.url).origin,
              pending: owed.length,
              delivered,
              failed,
              recent,
              isBusy: owed.length > 0,
            }
            return { trigger, backlog: new Backlog([...owed], trigger.interval !== undefined), status }
          }),
        ),
      ),
    )
    return Effect.map(lines, (opened) => new Triggers(task, shard, opened, state))
  }

  get isOn(): boolean {
    return this.lines.length > 0
  }

  /** The variables for a transaction's checkpoint, if it changed anything. */
  variablesOf(summary: TransactionSummary, bindings: ReadonlyArray<Binding>): TriggerVariables | undefined {
    const variables = this.isOn ? summary.variables(bindings) : undefined
    if (variables === undefined) return undefined
    const startedAt = Math.max(summary.startedAtMillis, Date.parse(this.progress.get("") ?? "") + 1 || 0)
    const { name, image = this.task.connector.name } = this.task
    return {
      ...variables,
      materialization_name: name,
      connector_image: image,
      run_id: new Date(startedAt).toISOString(),
    }
  }

  /** Takes a committed checkpoint's variables into the state, unless they are there already. */
  queue(variables: TriggerVariables | undefined): void {
    if (variables === undefined || variables.run_id <= (this.progress.get("") ?? "")) return
    this.progress.set("", variables.run_id)
    this.queued = variables
    for (const { trigger, backlog } of this.lines) this.backlogs.set(trigger.name, backlog.with(variables))
  }

  private queued: TriggerVariables | undefined

  /** Lets go what was queued, now that the destination has acknowledged it. */
  release(): void {
    const { queued } = this
    this.queued = undefined
    if (queued === undefined) return
    for (const line of this.lines) {
      line.backlog.add(queued)
      line.status.pending = line.backlog.all.length
      line.status.isBusy = line.status.failure?._tag !== "Transient"
    }
    this.arrived.raise()
  }

  /** Call it just before the state is committed. It gives what to call once that is durable. */
  saving(): () => void {
    const count = this.unsaved
    return () => {
      this.unsaved -= count
      this.arrived.raise()
    }
  }

  run(commitSoon: Effect.Effect<void>): Effect.Effect<never, Failure> {
    const serving = this.lines.map((line) => Effect.forever(this.serve(line, commitSoon)))
    return Effect.zipRight(Effect.all(serving, { concurrency: "unbounded" }), Effect.never)
  }

  private serve({ trigger, backlog, status }: Line, commitSoon: Effect.Effect<void>): Effect.Effect<void, Failure> {
    const { changed, untilIdle } = this.shard
    const hasNext = Effect.sync(() => backlog.next !== undefined)
    return Effect.gen(this, function* () {
      yield* this.arrived.until(hasNext)
      backlog.begin()
      const variables = backlog.next as TriggerVariables
      const miss = yield* Effect.match(deliver(trigger, variables), {
        onFailure: (miss) => miss,
        onSuccess: () => undefined,
      })
      const at = new Date(yield* Clock.currentTimeMillis).toISOString()
      const outcome = miss?.failure.message ?? "delivered"
      status.recent = [{ runId: variables.run_id, at, rows: variables.row_count, outcome }, ...status.recent].slice(
        0,
        RECENT_DELIVERIES,
      )
      if (miss === undefined) status.delivered++
      else {
        status.failed++
        const isNews = status.failure?.message !== miss.failure.message
        status.failure = miss.failure
        if (isNews && !untilIdle) yield* Effect.logWarning(explain(this.task.name, miss.failure))
      }
      if (miss?.failure._tag === "Transient") {
        status.isBusy = false
        changed.raise()
        return yield* Effect.sleep(Math.max(REST_MILLIS, miss.retryAfterMillis))
      }
      backlog.finish(miss === undefined ? "delivered" : "refused")
      if (!backlog.hasRefused) status.failure = undefined
      status.pending = backlog.all.length
      this.backlogs.set(trigger.name, this.queued === undefined ? backlog.all : backlog.with(this.queued))
      this.unsaved++
      if (backlog.next === undefined) {
        const isSaved = Effect.sync(() => this.unsaved <= 0 || backlog.next !== undefined)
        yield* Effect.raceFirst(
          this.arrived.until(isSaved),
          Effect.zipRight(Effect.delay(commitSoon, SAVE_DELAY_MILLIS), Effect.never),
        )
      }
      status.isBusy = backlog.next !== undefined
      changed.raise()
      if (!untilIdle && trigger.interval !== undefined) yield* Effect.sleep(millisOf(trigger.interval))
    })
  }
}
