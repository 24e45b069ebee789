import { readFile } from "node:fs/promises"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { join } from "node:path"
import { Blocked, messageOf, type Pipeline } from "@tailrace/pipeline"
import { manifestIn, type RunningPipeline, standingWarnings } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { recordHistory } from "../observe/history.js"
import { formatMetrics } from "../observe/metrics.js"
import { watchWal } from "../observe/wal.js"
import { PACKAGE_ROOT } from "../package-root.js"
import { plural } from "../plural.js"
import { formatWarning } from "../status-text.js"
import type { Access } from "./access.js"
import { adminListener } from "./handlers.js"

const MAX_BODY_BYTES = 1024 * 1024

const ASSETS: Readonly<Record<string, readonly [file: string, type: string]>> = {
  "/": ["index.html", "text/html"],
  "/console.js": ["console.js", "text/javascript"],
  "/console.css": ["console.css", "text/css"],
  "/icon.svg": ["icon.svg", "image/svg+xml"],
}

const HEADERS = {
  "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
}

type Reply = readonly [status: number, body: string | Buffer, type?: string]

function send(response: ServerResponse, [status, body, type = "text/plain"]: Reply): void {
  response
    .writeHead(status, {
      "content-type": `${type}; charset=utf-8`,
      ...(status === 401 && { "www-authenticate": "Bearer" }),
      // What is left of a refused request's body is not read.
      ...(status >= 400 && { connection: "close" }),
    })
    .end(body)
}

function checkSize({ headers }: IncomingMessage): Reply | undefined {
  if (headers["transfer-encoding"] !== undefined) return [411, "A body needs a Content-Length."]
  return Number(headers["content-length"] ?? 0) > MAX_BODY_BYTES ? [413, "The body is larger than 1 MiB."] : undefined
}

/** Serves the console, the admin API, metrics and health until the scope closes. Gives the address. */
export const serveAdmin = (
  access: Access,
  pipeline: Pipeline,
  running: RunningPipeline,
  dataDir: string,
): Effect.Effect<string, Blocked, Scope.Scope> =>
  Effect.gen(function* () {
    const { shards, operator } = running
    const [history, wal] = [yield* recordHistory(running), yield* watchWal(pipeline, dataDir)]
    const api = yield* adminListener(pipeline, running, { history, wal })
    const runtime = yield* Effect.runtime()
    const listWarnings = manifestIn(running.store).pipe(
      Effect.map((manifest) =>
        manifest.tasks.flatMap(({ name }) => standingWarnings(manifest, name).map((each) => formatWarning(name, each))),
      ),
      Effect.timeout("500 millis"),
      Effect.orElseSucceed(() => ["the warnings cannot be read just now"]),
    )

    /** A load balancer acts on the status code, so warnings never change it. */
    async function readiness(request: IncomingMessage): Promise<Reply> {
      const isReady = shards.every(({ state }) => state === "running" || state === "finished" || state === "paused")
      const warnings = await Runtime.runPromise(runtime, listWarnings)
      // Probes need no token, and come under whatever name an orchestrator has for us. Those learn no table's name.
      const isStranger = (access.checkOrigin(request) ?? access.checkToken(request)) !== undefined
      const notes =
        isStranger && warnings.length > 0 ? [`${plural(warnings.length, "warning")}; see tailrace status`] : warnings
      return [isReady ? 200 : 503, `${[isReady ? "ready" : "not ready; see tailrace status", ...notes].join("\n")}\n`]
    }

    async function answer(request: IncomingMessage): Promise<Reply | "api"> {
      const [path = ""] = (request.url ?? "").split("?")
      if (path === "/healthz") return [200, "ok\n"]
      if (path === "/readyz") return readiness(request)
      const foreign = access.checkOrigin(request)
      if (foreign !== undefined) return foreign
      const [file, type] = (Object.hasOwn(ASSETS, path) && ASSETS[path]) || []
      if (file !== undefined) return [200, await readFile(join(PACKAGE_ROOT, "dist/console", file)), type as string]
      const refusal = access.checkToken(request) ?? checkSize(request)
      if (refusal !== undefined || path !== "/metrics") return refusal ?? "api"
      return [
        200,
        await formatMetrics(await Runtime.runPromise(runtime, operator.status), shards, wal()),
        "text/plain; version=0.0.4",
      ]
    }

    const server = createServer({ requestTimeout: 30_000, headersTimeout: 10_000 }, (request, response) => {
      for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value)
      answer(request).then(
        (reply) => (reply === "api" ? api(request, response) : send(response, reply)),
        (error: unknown) => send(response, [500, messageOf(error)]),
      )
    })
    server.maxConnections = 256
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
    yield* Effect.tryPromise({
      try: () =>
        new Promise<void>((resolve, reject) => server.on("error", reject).listen(access.port, access.host, resolve)),
      catch: (cause) =>
        new Blocked({
          place: "--admin",
          message: messageOf(cause),
          remedy: "Give an address of this machine that is free.",
          cause,
        }),
    })
    const { port } = server.address() as AddressInfo
    return `http://${access.host.includes(":") ? `[${access.host}]` : access.host}:${port}/`
  })
