import { type ChildProcess, fork } from "node:child_process"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { PACKAGE_ROOT } from "../package-root.js"
import type { FromWorker, ToWorker } from "./protocol.js"

/** A worker that leaves this many messages unread has hung. */
const MAX_UNREAD = 100_000
/** Its commits in flight get ten seconds. */
const STOP_MILLIS = 12_000

/** One life of a worker. */
export class WorkerProcess {
  /** Gives how it ended. */
  readonly exited: Promise<string>
  private readonly child: ChildProcess
  private unread = 0

  private constructor(onMessage: (message: FromWorker) => void) {
    this.child = fork(join(PACKAGE_ROOT, "dist/worker.js"), [], {
      serialization: "advanced",
      execArgv: process.execArgv.filter((flag) => /^--max-.*-size=/.test(flag)),
      stdio: ["ignore", "inherit", "inherit", "ipc"],
    })
    this.child.on("message", onMessage)
    this.exited = new Promise((resolve) => {
      this.child.on("close", (code, signal) => resolve(signal ? `it was ended by ${signal}` : `it exited with ${code}`))
      this.child.on("error", ({ message }) => this.child.pid === undefined && resolve(message))
    })
  }

  /** It is stopped when the scope closes: gracefully, or by force if it does not go. */
  static start(onMessage: (message: FromWorker) => void): Effect.Effect<WorkerProcess, never, Scope.Scope> {
    return Effect.acquireRelease(
      Effect.sync(() => new WorkerProcess(onMessage)),
      (worker) => Effect.promise(() => worker.stop()),
    )
  }

  get pid(): number | undefined {
    return this.child.pid
  }

  send(message: ToWorker): void {
    if (++this.unread > MAX_UNREAD) this.child.kill("SIGKILL")
    else if (this.child.connected) this.child.send(message, () => this.unread--)
  }

  private async stop(): Promise<void> {
    this.send({ kind: "stop" })
    const timer = setTimeout(() => this.child.kill("SIGKILL"), STOP_MILLIS)
    await this.exited
    clearTimeout(timer)
  }
}
