import { once } from "node:events"
import { createServer, type RequestListener } from "node:http"
import type { AddressInfo } from "node:net"
import { Effect, Fiber, Logger } from "effect"
import { Pipeline, Runner } from "tailrace"
import { onTestFinished } from "vitest"

/** Runs the parts as one pipeline in this process, until `stop` or the test's end. */
export function startRunning(dataDir: string, ...parts: Parameters<typeof Pipeline.make>) {
  const logs: Array<string> = []
  const logger = Logger.make(({ message }) => void logs.push([message].flat().join(" ")))
  const run = Runner.run(Pipeline.make(...parts), { dataDir })
  const fiber = Effect.runFork(
    Effect.provide(
      Effect.tapError(run, (error) => Effect.logError(error.message)),
      Logger.replace(Logger.defaultLogger, logger),
    ),
  )
  const stop = () => Effect.runPromise(Effect.asVoid(Fiber.interrupt(fiber)))
  onTestFinished(stop)
  return { logs, stop }
}

/** Serves on a loopback port until the test ends, and gives its URL. */
export async function serveOnLoopback(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}
