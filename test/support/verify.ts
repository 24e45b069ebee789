import { Writable } from "node:stream"
import { Effect, Logger, LogLevel } from "effect"
import { Pipeline } from "tailrace"
import { verifyPipeline } from "../../apps/runner/src/commands/verify.js"
import { Streams } from "../../apps/runner/src/streams.js"

/** `tailrace verify --json`, for a pipeline that is in no file. */
export async function verify(dataDir, parts, { repair = false } = {}) {
  let text = ""
  const stdout = new Writable({
    write(chunk, _encoding, done) {
      text += chunk
      done()
    },
  })
  const code = await verifyPipeline(Pipeline.make(...parts), { dataDir, repair, json: true }).pipe(
    Effect.as(0),
    Effect.catchTag("Reported", () => Effect.succeed(1)),
    Effect.provideService(Streams, { stdout, stderr: stdout }),
    Logger.withMinimumLogLevel(LogLevel.None),
    Effect.runPromise,
  )
  return { code, verdicts: JSON.parse(text) }
}

export const faultsOf = ({ outcome, reason, differences }) =>
  outcome === "inconclusive"
    ? [reason]
    : differences.map(({ kind, key, fields = "" }) => `${kind} ${JSON.stringify(key)} ${fields}`.trim()).sort()
