import type { History } from "@tailrace/admin"
import type { RunningPipeline } from "@tailrace/runtime"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"

const SAMPLE_SECONDS = 2
const MAX_SAMPLES = 300

interface Sample {
  readonly at: number
  readonly documents: number
  readonly lag: number
  readonly commits: number
  readonly commitSeconds: number
}

/** Samples each task for ten minutes back, and gives the function that makes a task's charts of that. */
export const recordHistory = ({
  operator,
  shards,
}: RunningPipeline): Effect.Effect<(task: string) => History, never, Scope.Scope> =>
  Effect.gen(function* () {
    const samples = new Map<string, Array<Sample>>()
    const sample = Effect.gen(function* () {
      const { tasks } = yield* operator.status
      const at = (yield* Clock.currentTimeMillis) / 1000
      for (const { name, documents, commits, lag } of tasks) {
        const own = shards.filter(({ shard }) => shard.task === name)
        const commitSeconds = own.reduce((sum, status) => sum + status.commitSeconds.sum, 0)
        const earlier = samples.get(name)?.slice(-MAX_SAMPLES) ?? []
        samples.set(name, [...earlier, { at, documents, lag: lag?.documents ?? 0, commits, commitSeconds }])
      }
    })
    yield* Effect.forkScoped(Effect.repeat(Effect.ignore(sample), Schedule.spaced(SAMPLE_SECONDS * 1000)))

    return (task) => {
      const all = samples.get(task) ?? []
      const steps = all.slice(1).map((now, index) => [all[index] as Sample, now] as const)
      return {
        times: steps.map(([, now]) => now.at),
        documentsPerSecond: steps.map(
          ([before, now]) => (now.documents - before.documents) / Math.max(0.001, now.at - before.at),
        ),
        lagDocuments: steps.map(([, now]) => now.lag),
        commitMillis: steps.map(([before, now]) =>
          now.commits === before.commits
            ? null
            : (1000 * (now.commitSeconds - before.commitSeconds)) / (now.commits - before.commits),
        ),
      }
    }
  })
