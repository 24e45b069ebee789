import { Effect, Logger, LogLevel } from "effect"
import { Pipeline, Runner } from "tailrace"

/** Runs the parts as one pipeline until it is idle, without logs. It rejects with the run's own error. */
export async function runUntilIdle(dataDir: string, ...parts: Parameters<typeof Pipeline.make>): Promise<void> {
  const run = Runner.run(Pipeline.make(...parts), { dataDir, untilIdle: true })
  const outcome = await Effect.runPromise(Effect.either(Logger.withMinimumLogLevel(run, LogLevel.None)))
  if (outcome._tag === "Left") throw outcome.left
}
