import { Writable } from "node:stream"
import { onTestFinished } from "vitest"
import { runCli } from "../../apps/runner/src/cli.js"
import type { Outcome } from "./command.js"

/**
 * Starts the `tailrace` command inside the test's own process, which saves a second or two. A test that needs signals,
 * a working directory, an environment or a pipeline module starts a real process instead.
 */
export function startCli(...args: Array<string>) {
  const output = { stdout: "", stderr: "" }
  const collector = (name: "stdout" | "stderr") =>
    new Writable({
      write(chunk, _encoding, done) {
        output[name] += chunk
        done()
      },
    })
  const controller = new AbortController()
  const invocation = {
    version: "test",
    stdout: collector("stdout"),
    stderr: collector("stderr"),
    signal: controller.signal,
  }
  const exited: Promise<Outcome> = runCli(args, invocation).then((code) => ({ code, ...output }))
  const stop = () => {
    controller.abort()
    return exited
  }
  onTestFinished(async () => void (await stop()))
  return { output, streams: invocation, exited, stop }
}

export const cli = (...args: Array<string>): Promise<Outcome> => startCli(...args).exited
