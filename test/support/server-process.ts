import { type SpawnOptions, spawn } from "node:child_process"
import { once } from "node:events"
import { setTimeout as sleep } from "node:timers/promises"

const START_LIMIT_MILLIS = 300_000

/** Runs a server in a process group of its own, which is killed once its input closes, however this process ends. */
const WATCHED = '("$@"; kill -KILL 0) & read line; kill -KILL 0'

/** Starts a server and waits until `isReady`. It gives the function that kills it. */
export async function launchServer(
  [command = "", ...args]: ReadonlyArray<string>,
  options: SpawnOptions,
  isReady: () => Promise<boolean>,
): Promise<() => Promise<void>> {
  const child = spawn("sh", ["-c", WATCHED, "sh", command, ...args], { ...options, detached: true, stdio: "pipe" })
  await once(child, "spawn")
  let log = ""
  let isRunning = true
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on("data", (chunk: Buffer) => {
      log = (log + chunk.toString()).slice(-6000)
    })
  }
  const closed = once(child, "close").then(() => {
    isRunning = false
  })
  const kill = (): Promise<void> => {
    child.stdin?.destroy()
    return closed
  }
  const deadline = Date.now() + START_LIMIT_MILLIS
  while (!(await isReady().catch(() => false))) {
    if (!isRunning || Date.now() > deadline) {
      await kill()
      throw new Error(`${command} did not start:\n${log}`)
    }
    await sleep(100)
  }
  return kill
}
