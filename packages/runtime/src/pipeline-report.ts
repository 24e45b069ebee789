import { TaskState } from "@tailrace/admin"
import { type EndpointReport, type Failure, guard, type ReadCheckpoint } from "@tailrace/pipeline"
import { type Shard, type StoreReader, shardName } from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Manifest, manifestIn, type StoredTask } from "./manifest.js"
import { totalsIn } from "./rejects/records.js"
import { type PipelineReport, reportOf, type TaskReport } from "./report.js"
import { endpointOf } from "./serving/endpoints.js"
import type { ShardStatus } from "./status.js"
import { standingWarnings } from "./warnings.js"

/** What takes a look into a shard's store or its server, and so is found out only when somebody asks. */
export interface ShardFacts {
  readonly shard: string
  readonly checkpoint: ReadCheckpoint | null
  readonly rejects: number
  readonly diskBytes: number
  readonly endpoint: EndpointReport | null
}

export const factsOf = (store: StoreReader, shard: Shard, live?: ShardStatus): Effect.Effect<ShardFacts, Failure> =>
  Effect.flatMap(store.peek(shard), ({ checkpoint, state, diskBytes }) =>
    guard(() => ({
      shard: shardName(shard),
      checkpoint: (checkpoint ?? null) as ReadCheckpoint | null,
      rejects: totalsIn(state).count,
      diskBytes,
      endpoint: (live && endpointOf(live)) ?? null,
    })),
  )

/** How a pipeline stands. Without the `shards` of a running one, it is what the store alone can tell. */
export const reportPipeline = (
  store: StoreReader,
  shards?: ReadonlyArray<ShardStatus>,
  known: ReadonlyArray<ShardFacts> = [],
): Effect.Effect<PipelineReport, Failure> =>
  Effect.gen(function* () {
    const manifest = yield* manifestIn(store)
    const tasks = yield* Effect.forEach(manifest.tasks, (task) =>
      reportTask(store, manifest, task, shards?.filter(({ shard }) => shard.task === task.name) ?? [], known),
    )
    return { running: shards !== undefined, tasks }
  })

const sum = (values: ReadonlyArray<number>): number => values.reduce((total, value) => total + value, 0)

const reportTask = (
  store: StoreReader,
  manifest: Manifest,
  task: StoredTask,
  live: ReadonlyArray<ShardStatus>,
  known: ReadonlyArray<ShardFacts>,
): Effect.Effect<TaskReport, Failure> =>
  Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    const facts = yield* Effect.forEach(task.shards, (shard) => {
      const told = known.find((each) => each.shard === shardName(shard))
      return told === undefined ? factsOf(store, shard) : Effect.succeed(told)
    })
    const total = (of: (status: ShardStatus) => number): number => sum(live.map(of))
    const failure = live.find((status) => status.failure !== undefined)?.failure
    const [, stored = null] = (live.length === 0 && manifest.failures.findLast(([name]) => name === task.name)) || []
    const stopped = stored !== null ? "blocked" : manifest.paused.includes(task.name) ? "paused" : "stopped"

    const offsetIn = (writer: Shard, collection: string, index: number): number => {
      const name = shardName(writer)
      const lanes = live[index]?.lanes.filter(({ shard }) => shard === name) ?? []
      if (lanes.length > 0) return Math.min(...lanes.map(({ offset }) => offset))
      const reads = Object.values(facts[index]?.checkpoint?.reads ?? {})
      const own = reads.filter((read) => read.collection === collection && !read.retired)
      return own.length === 0 ? 0 : Math.min(...own.map(({ journals }) => journals[name]?.[1] ?? 0))
    }
    const behind = new Map<string, { writer: Shard; offset: number }>()
    for (const { name, writers } of manifest.collections.filter(({ name }) => task.reads.includes(name))) {
      for (const writer of writers) {
        const offsets = task.shards.map((_, index) => offsetIn(writer, name, index))
        behind.set(shardName(writer), {
          writer,
          offset: Math.min(behind.get(shardName(writer))?.offset ?? Number.POSITIVE_INFINITY, ...offsets),
        })
      }
    }
    const lag = { documents: 0, seconds: 0 }
    for (const { writer, offset } of behind.values()) {
      const journal = yield* store.journal(writer)
      const { oldest = now * 1000 } = yield* journal.backlog(offset)
      lag.documents += Math.max(0, (yield* journal.head) - offset)
      lag.seconds = Math.max(lag.seconds, (now - oldest / 1000) / 1000)
    }

    return {
      ...task,
      shards: task.shards.length,
      state: TaskState.literals.find((state) => live.some((status) => status.state === state)) ?? stopped,
      lag: task.kind === "Capture" ? null : lag,
      documentsPerSecond: total(({ throughput }) => throughput.perSecond(now)),
      documents: total(({ documents }) => documents),
      bytes: total(({ bytes }) => bytes),
      commits: total(({ commits }) => commits),
      restarts: total(({ restarts }) => restarts),
      rejects: sum(facts.map(({ rejects }) => rejects)),
      diskBytes: sum(facts.map(({ diskBytes }) => diskBytes)),
      queueFill: Math.min(
        1,
        Math.max(
          0,
          ...live.map(({ inbox, state }) => (inbox && state === "running" ? inbox.bytes / inbox.maxBytes : 0)),
        ),
      ),
      endpoint: facts.find(({ endpoint }) => endpoint !== null)?.endpoint ?? null,
      triggers: live.flatMap(({ triggers }) =>
        triggers.map(({ isBusy, failure, ...counts }) => ({ ...counts, failure: failure ? reportOf(failure) : null })),
      ),
      backfills: live.flatMap(({ backfills }) =>
        [...backfills].map(([collection, { rows, estimatedRows = null, done }]) => ({
          collection,
          rows,
          estimatedRows,
          done,
        })),
      ),
      failure: failure === undefined ? stored : reportOf(failure),
      warnings: standingWarnings(manifest, task.name),
    }
  })
