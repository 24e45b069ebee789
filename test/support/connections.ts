import { connectTo } from "@tailrace/postgres"
import { Effect, Logger, LogLevel, Redacted } from "effect"
import { onTestFinished, vi } from "vitest"
import { directory } from "./fixtures.js"

/** Connects as the connectors do, and gives the query's first value. It rejects with the failure itself. */
export async function askThrough(url: string, query = "SELECT 'connected'"): Promise<string | null | undefined> {
  const asking = Effect.scoped(Effect.flatMap(connectTo({ url: Redacted.make(url) }), (opened) => opened.texts(query)))
  const outcome = await Effect.runPromise(Effect.either(Logger.withMinimumLogLevel(asking, LogLevel.None)))
  if (outcome._tag === "Left") throw outcome.left
  return outcome.right[0]?.[0]
}

/** Gives the test a home folder of its own with these files, and these variables. */
export function environment(variables: Record<string, string>, files: Record<string, string> = {}): string {
  const HOME = directory(files)
  for (const [name, value] of Object.entries({ HOME, ...variables })) vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
  return HOME
}
