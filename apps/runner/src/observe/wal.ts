import type { WalReport } from "@tailrace/admin"
import { type CaptureTask, loadConfig, messageOf, type Pipeline } from "@tailrace/pipeline"
import type { SlotLag } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"

const SAMPLE_MILLIS = 5000
const CHARTED_SAMPLES = 180

/** Samples the log of each Postgres capture's server, into the files that `tailrace wal` also reads. */
export function watchWal(
  { tasks }: Pipeline,
  dataDir: string,
): Effect.Effect<() => Array<WalReport>, never, Scope.Scope> {
  const captures = tasks
    .filter((task) => task._tag === "Capture")
    .filter(({ connector }) => connector.name === "source-postgres")
  return Effect.map(
    Effect.forEach(captures, (task) => watch(task, dataDir)),
    (reports) => () => reports.map((report) => report()),
  )
}

const watch = (task: CaptureTask, dataDir: string): Effect.Effect<() => WalReport, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { connectTo, postgresCapture, sampleWal, summarizeWal, writtenBetween } = yield* Effect.promise(
      () => import("@tailrace/postgres"),
    )
    const { WalHistory } = yield* Effect.promise(() => import("../wal-history.js"))
    let history: InstanceType<typeof WalHistory> | undefined
    let slots: ReadonlyArray<SlotLag> = []
    let server: string | null = null
    let fault: string | null = null

    const sampling = Effect.gen(function* () {
      const database = yield* connectTo(yield* loadConfig(postgresCapture.config, task.config, "config"))
      for (;;) {
        const found = yield* sampleWal(database)
        yield* Effect.try({
          try: () => {
            history ??= new WalHistory(dataDir, database.place)
            history.add(found.sample)
          },
          catch: (error) => new Error(messageOf(error)),
        })
        ;[slots, server, fault] = [found.slots, database.place, null]
        yield* Effect.sleep(SAMPLE_MILLIS)
      }
    })
    const noting = Effect.catchAll(Effect.scoped(sampling), ({ message }) =>
      Effect.sync(() => {
        fault = message
      }),
    )
    yield* Effect.forkScoped(Effect.repeat(noting, Schedule.spaced(SAMPLE_MILLIS)))

    return () => {
      const samples = history?.samples ?? []
      const recent = samples.slice(-CHARTED_SAMPLES)
      const rates = recent.slice(1).flatMap((now, index) => {
        const before = recent[index] ?? now
        const bytes = writtenBetween(before, now)
        return bytes === undefined ? [] : [[now.at / 1000, (1000 * bytes) / (now.at - before.at)] as const]
      })
      const [times, bytesPerSecond] = [rates.map(([time]) => time), rates.map(([, rate]) => rate)]
      return { task: task.name, server, fault, times, bytesPerSecond, windows: summarizeWal(samples), slots }
    }
  })
