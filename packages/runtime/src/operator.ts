import { Blocked, type Failure } from "@tailrace/pipeline"
import type { StoreReader, StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { type Manifest, manifestIn, named, type StoredTask, updateManifest } from "./manifest.js"
import { reportPipeline } from "./pipeline-report.js"
import { decideRejects, listRejects } from "./rejects/decisions.js"
import type { PipelineReport, RejectReport } from "./report.js"
import type { TaskControl } from "./task-control.js"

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
}

const tasksNamed = (store: StoreReader, name: string | undefined): Effect.Effect<ReadonlyArray<StoredTask>, Failure> =>
  Effect.flatMap(manifestIn(store), ({ tasks }) =>
    name === undefined ? Effect.succeed(tasks) : Effect.all([named(tasks, name, "task")]),
  )

export const makeObserver = (store: StoreReader, control?: TaskControl): Observer => ({
  status: reportPipeline(store, control?.shards),
  rejects: (name, limit) => Effect.flatMap(tasksNamed(store, name), (tasks) => listRejects(store, tasks, limit)),
})

export function makeOperator(store: StoreService, control?: TaskControl): Operator {
  const restart: TaskControl["restart"] = control?.restart ?? ((_, meanwhile) => meanwhile)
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
  const observer = makeObserver(store, control)

  return {
    ...observer,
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
          (control?.shards.some(
            ({ shard, hasFailed, triggers }) =>
              shard.task === task && (hasFailed || triggers.some(({ failure }) => failure)),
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
          const hasRejects = (yield* listRejects(store, [task], 1)).length > 0
          if (hasRejects) count += yield* restart([task.name], decideRejects(store, task, decision, ids))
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
