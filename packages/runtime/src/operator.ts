import type { Json } from "@tailrace/documents"
import { Blocked, type Failure } from "@tailrace/pipeline"
import type { StoreReader, StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { type Manifest, manifestIn, named, type StoredTask, updateManifest } from "./manifest.js"
import { reportPipeline } from "./pipeline-report.js"
import { decideRejects, listRejects } from "./rejects/decisions.js"
import type { PipelineReport, RejectReport } from "./report.js"
import type { ShardControl } from "./shard-control.js"
import type { ShardStatus } from "./status.js"
import type { Team } from "./team/team.js"
import { acknowledgeWarnings } from "./warnings.js"

/** What can be seen of a pipeline without holding its store. A missing `task` means all. */
export interface Observer {
  readonly status: Effect.Effect<PipelineReport, Failure>
  rejects(task: string | undefined, limit: number): Effect.Effect<ReadonlyArray<RejectReport>, Failure>
}

/** What can be done to a pipeline. Each is kept in the store, so it holds through restarts, and works with no runner. */
export interface Operator extends Observer {
  /** These three give the names of the tasks that they acted on. */
  pause(task: string | undefined): Effect.Effect<ReadonlyArray<string>, Failure>
  /** Also starts a task again that has stopped for good. */
  resume(task: string | undefined): Effect.Effect<ReadonlyArray<string>, Failure>
  /** `name` is a task, or a captured collection; without it, all captures. `collection` picks some of a task's bindings. */
  backfill(name: string | undefined, collection: string | undefined): Effect.Effect<ReadonlyArray<string>, Failure>
  /** Without `ids`, all of them. Gives how many. */
  decide(
    decision: "replay" | "drop",
    task: string | undefined,
    ids: ReadonlyArray<string>,
  ): Effect.Effect<number, Failure>
  /** Takes standing warnings out of the status: those with these ids, or all if there are none. Gives how many. */
  acknowledge(ids: ReadonlyArray<string>): Effect.Effect<number, Failure>
}

/** One of an operator's members with its arguments, as it is sent to a runner. */
export type OperatorCall = readonly [method: keyof Operator, ...args: ReadonlyArray<Json>]

export function operate(operator: Operator, [method, ...args]: OperatorCall): Effect.Effect<unknown, Failure> {
  if (method === "status") return operator.status
  return (operator[method] as (...args: Array<unknown>) => Effect.Effect<unknown, Failure>)(
    ...args.map((argument) => argument ?? undefined),
  )
}

const tasksNamed = (store: StoreReader, name: string | undefined): Effect.Effect<ReadonlyArray<StoredTask>, Failure> =>
  Effect.flatMap(manifestIn(store), ({ tasks }) =>
    name === undefined ? Effect.succeed(tasks) : Effect.all([named(tasks, name, "task")]),
  )

/** A pipeline that is running, with this process as one of its members. */
export interface Live {
  readonly shards: ReadonlyArray<ShardStatus>
  readonly control: ShardControl
  readonly team: Team
}

export const makeObserver = (store: StoreReader): Observer => ({
  status: reportPipeline(store),
  rejects: (name, limit) => Effect.flatMap(tasksNamed(store, name), (tasks) => listRejects(store, tasks, limit)),
})

const liveObserver = (store: StoreReader, { shards, team }: Live): Observer => ({
  // For a member that has died, the store itself is asked.
  status: Effect.suspend(() =>
    team.askEach((member) => Effect.orElseSucceed(team.ask(member, "facts", null, "2 seconds"), () => [])),
  ).pipe(Effect.flatMap((facts) => reportPipeline(store, shards, facts.flat()))),
  rejects: (name, limit) =>
    Effect.gen(function* () {
      const tasks = yield* tasksNamed(store, name)
      const found = (yield* team.askEach((member) => team.ask(member, "rejects", { tasks, limit }))).flat()
      return tasks.flatMap((task) => found.filter((reject) => reject.task === task.name)).slice(0, limit)
    }),
})

export function makeOperator(store: StoreService, live?: Live): Operator {
  const restart: ShardControl["restart"] = (names, meanwhile) => {
    if (live === undefined) return meanwhile
    const { control, team } = live
    return Effect.tap(control.restart(names, meanwhile), () =>
      team.askEach((member) => team.ask(member, "restart", names), team.others),
    )
  }
  const amend = (
    names: ReadonlyArray<string>,
    change: (manifest: Manifest) => Partial<Manifest>,
  ): Effect.Effect<ReadonlyArray<string>, Failure> => {
    const forgiven = (manifest: Manifest): Partial<Manifest> => ({
      ...change(manifest),
      failures: manifest.failures.filter(([name]) => !names.includes(name)),
    })
    return Effect.as(restart(names, updateManifest(store, forgiven)), names)
  }
  const namesOf = (name: string | undefined): Effect.Effect<Array<string>, Failure> =>
    Effect.map(tasksNamed(store, name), (tasks) => tasks.map((task) => task.name))
  const observer = live ? liveObserver(store, live) : makeObserver(store)

  return {
    ...observer,
    acknowledge: (ids) => acknowledgeWarnings(store, ids),
    pause: (name) =>
      Effect.flatMap(namesOf(name), (names) =>
        amend(names, ({ paused }) => ({ paused: [...new Set([...paused, ...names])] })),
      ),
    resume: (name) =>
      Effect.gen(function* () {
        const { paused: held, failures } = yield* manifestIn(store)
        const isStopped = (task: string): boolean =>
          held.includes(task) ||
          failures.some(([failed]) => failed === task) ||
          (live?.shards.some(
            ({ shard, isLive, triggers }) =>
              shard.task === task && (!isLive || triggers.some(({ failure }) => failure)),
          ) ??
            false)
        const names = (yield* namesOf(name)).filter(isStopped)
        return yield* amend(names, ({ paused }) => ({ paused: paused.filter((task) => !names.includes(task)) }))
      }),
    backfill: (name, collection) =>
      Effect.gen(function* () {
        const chosen = yield* backfillTargets(yield* manifestIn(store), name, collection)
        return yield* amend([...new Set(chosen.map(([task]) => task))], ({ backfills }) => {
          const counts = new Map(
            backfills.map(([task, collection, count]) => [`${task} ${collection}`, [task, collection, count] as const]),
          )
          for (const [task, collection] of chosen)
            counts.set(`${task} ${collection}`, [task, collection, (counts.get(`${task} ${collection}`)?.[2] ?? 0) + 1])
          return { backfills: [...counts.values()] }
        })
      }),
    decide: (decision, name, ids) =>
      Effect.gen(function* () {
        let count = 0
        for (const task of yield* tasksNamed(store, name)) {
          if ((yield* observer.rejects(task.name, 1)).length === 0) continue
          const counts = yield* live?.team.askEach((member) =>
            live.team.ask(member, "decide", { task, decision, ids }),
          ) ?? Effect.all([decideRejects(store, task, decision, ids)])
          for (const decided of counts) count += decided
        }
        return count
      }),
  }
}

const backfillTargets = (
  { tasks }: Manifest,
  name: string | undefined,
  collection: string | undefined,
): Effect.Effect<Array<readonly [task: string, collection: string]>, Failure> =>
  Effect.gen(function* () {
    const captures = tasks.filter(({ kind }) => kind === "Capture")
    const bindingsOf = (task: StoredTask): Array<readonly [string, string]> =>
      [...task.writes, ...task.reads].map((bound) => [task.name, bound])
    const choices = [
      ...tasks.map((task) => ({ name: task.name, kind: task.kind, bindings: bindingsOf(task) })),
      ...captures
        .flatMap(({ writes }) => writes)
        .map((name) => ({
          name,
          kind: "Capture",
          bindings: captures.flatMap(bindingsOf).filter(([, bound]) => bound === name),
        })),
    ]
    const { kind, bindings } =
      name === undefined
        ? { kind: "Capture", bindings: captures.flatMap(bindingsOf) }
        : yield* named(choices, name, "task or captured collection")
    if (kind === "Derivation") {
      const remedy = "Rename it to derive it anew, or backfill the capture that feeds it."
      return yield* new Blocked({
        place: name,
        message: "a derivation cannot be backfilled, as its earlier output would stay",
        remedy,
      })
    }
    if (collection === undefined) return bindings
    yield* named(
      bindings.map(([, bound]) => ({ name: bound })),
      collection,
      "collection among its bindings",
    )
    return bindings.filter(([, bound]) => bound === collection)
  })
