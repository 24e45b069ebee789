import { createHash } from "node:crypto"
import { lstatSync, mkdirSync, rmSync } from "node:fs"
import { createServer } from "node:http"
import { tmpdir } from "node:os"
import { dirname, join, resolve } from "node:path"
import { messageOf, type Pipeline } from "@tailrace/pipeline"
import type { RunningPipeline } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"

/** The longest socket path that every system takes. */
const MAX_PATH_BYTES = 100

/** Where the runner of a data directory listens for commands: in it, unless that path would be too long. */
export function socketPath(dataDir: string): string {
  const inside = resolve(dataDir, "admin.sock")
  const name = `tailrace-${createHash("sha256").update(inside).digest("hex").slice(0, 16)}`
  if (process.platform === "win32") return `\\\\.\\pipe\\${name}`
  return Buffer.byteLength(inside) <= MAX_PATH_BYTES ? inside : join(tmpdir(), name, "admin.sock")
}

function prepare(path: string, dataDir: string): void {
  if (process.platform === "win32") return
  const folder = dirname(path)
  if (folder !== resolve(dataDir)) {
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    if (lstatSync(folder).uid !== process.getuid?.()) throw new Error(`${folder} belongs to another user`)
  }
  // Whoever holds the data directory may remove what a killed runner left.
  rmSync(path, { force: true })
}

/**
 * Serves the admin API on the data directory's socket, to those who may write that. Its code loads with the first
 * request, so a run that nobody asks anything pays nothing.
 */
export const serveCommands = (
  pipeline: Pipeline,
  running: RunningPipeline,
  dataDir: string,
): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const runtime = yield* Effect.runtime()
    const load = Effect.flatMap(
      Effect.promise(() => import("./handlers.js")),
      ({ adminListener }) => adminListener(pipeline, running),
    )
    const listener = yield* Effect.cached(Scope.extend(load, scope))
    const server = createServer((request, response) => {
      Runtime.runFork(
        runtime,
        Effect.map(listener, (handle) => handle(request, response)),
      )
    })
    const path = socketPath(dataDir)
    const listen = (): Promise<unknown> =>
      new Promise((resolve, reject) => {
        prepare(path, dataDir)
        server.on("error", reject).listen(path, () => resolve(undefined))
      })
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
    yield* Effect.catchAll(Effect.tryPromise({ try: listen, catch: messageOf }), (why) =>
      Effect.logWarning(`status, pause and their like cannot reach this runner: ${why}`),
    )
  })
