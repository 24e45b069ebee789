import { type SpawnOptions, spawn } from "node:child_process"
import { once } from "node:events"
import { setTimeout as sleep } from "node:timers/promises"

const START_LIMIT_MILLIS = 300_000

/** Starts a server and waits until `isReady`. It gives the function that kills it, as this process's exit also does. */
export async function launchServer(
  [command = "", ...args]: ReadonlyArray<string>,
  options: SpawnOptions,
  isReady: () => Promise<boolean>,
): Promise<() => Promise<void>> {
  // A group of its own, since a server's script may start the real one as its child.
  const child = spawn(command, args, { ...options, detached: true, stdio: ["ignore", "pipe", "pipe"] })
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
  const abandon = (): void => void (isRunning && process.kill(-Number(child.pid), "SIGKILL"))
  process.on("exit", abandon)
  const kill = (): Promise<void> => {
    process.off("exit", abandon)
    abandon()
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
