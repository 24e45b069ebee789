import {
  Blocked,
  type CaptureBinding,
  type CaptureConnector,
  type Failure,
  guard,
  millisOf,
  type Warning,
  Warnings,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { CHECKPOINT, type Checkpoint, Committer, type Intake } from "./committer.js"
import { IngestConfig, IngestResource } from "./config.js"
import { Endpoint, NOT_AN_ID } from "./endpoint.js"
import { FLOW_SPELLING } from "./flow-spelling.js"
import { forwarder, takeForwarded } from "./forwarding.js"
import { openApiDocument } from "./openapi.js"
import { documentationPages } from "./pages.js"
import { Receiver } from "./receiver.js"
import { normalized, pathsFault } from "./routes.js"
import { SeenIds } from "./seen-ids.js"

const USUAL_PATH = "/webhook-data"

/** A binding without a path is at its collection's name. If it is the only one, it also takes the one path left over. */
function endpointsOf(config: IngestConfig, bindings: ReadonlyArray<CaptureBinding<IngestResource>>): Array<Endpoint> {
  const endpoints = bindings.map(
    (binding) => new Endpoint(normalized(binding.resource.path ?? binding.target.name), binding, config),
  )
  const [unplaced, ...otherUnplaced] = bindings.filter(({ resource }) => resource.path === undefined)
  const [left, ...otherLeft] = unbound(config.paths ?? [USUAL_PATH], endpoints)
  if (unplaced && left && otherUnplaced.length + otherLeft.length === 0)
    endpoints.unshift(new Endpoint(left, unplaced, config))
  const message = pathsFault(endpoints.map(({ path }) => path))
  if (message !== undefined) throw new Blocked({ message, remedy: "Change one binding's path." })
  return endpoints
}

const unbound = (paths: ReadonlyArray<string>, endpoints: ReadonlyArray<Endpoint>): Array<string> =>
  paths.map(normalized).filter((path) => !endpoints.some((endpoint) => endpoint.path === path))

/** The collections in which two senders that number their own events would overwrite each other's. */
function withClashingIds(bindings: ReadonlyArray<CaptureBinding<IngestResource>>): Set<string> {
  const given = bindings.filter(
    ({ resource, target }) =>
      (resource.idFromHeader ?? resource.idFromField) && target.key.join() === "/_meta/webhookId",
  )
  const names = given.map(({ target }) => target.name)
  return new Set(names.filter((name, at) => given[at]?.resource.path?.includes("{") || names.indexOf(name) < at))
}

const idWarnings = (bindings: ReadonlyArray<CaptureBinding<IngestResource>>): Array<Warning> => [
  ...bindings
    .filter(({ resource }) => NOT_AN_ID.test(resource.idFromHeader ?? ""))
    .map(({ target }) => ({
      place: target.name,
      message: "X-GitHub-Event is the same for all events of a kind, so they overwrite each other in a table",
      remedy: "Set idFromHeader to X-GitHub-Delivery.",
    })),
  ...[...withClashingIds(bindings)].map((name) => ({
    message: `${name} is keyed by the id alone, so equal ids from different paths overwrite each other`,
    remedy: "If they can occur, add /_meta/path to its schema and key.",
  })),
]

const listen = (
  task: string,
  config: IngestConfig,
  endpoints: ReadonlyArray<Endpoint>,
  intake: Intake,
): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const pages = config.docs ? documentationPages(openApiDocument(task, endpoints, config)) : new Map()
    const { serve } = yield* Effect.promise(() => import("./server.js"))
    const url = yield* serve(config, new Receiver(config, endpoints, pages, intake))
    yield* Effect.logInfo(`listening on ${endpoints.map(({ path }) => url + path).join(", ")}`)
    const isExposed = !/\/\/(?:127\.|\[::1\])/.test(url) && config.token === undefined
    if (isExposed && endpoints.some(({ signature }) => signature === undefined))
      yield* Effect.logWarning("anybody who can reach this address can post to it; set token or signature")
  })

/** Takes documents over HTTP, and answers once they are durable. */
export const httpIngestCapture: CaptureConnector<IngestConfig, IngestResource, Checkpoint> = {
  name: "source-http-ingest",
  config: IngestConfig,
  resource: IngestResource,
  flow: FLOW_SPELLING,
  run: ({ task, config, bindings, checkpoint, state, emit, caughtUp, receive }) =>
    Effect.gen(function* () {
      if ((checkpoint?.format ?? 0) > CHECKPOINT.format) {
        return yield* new Blocked({ message: "its state was written by a newer release", remedy: "Upgrade Tailrace." })
      }
      const endpoints = yield* guard(() => endpointsOf(config, bindings))
      for (const path of unbound(config.paths ?? [], endpoints))
        yield* Effect.logWarning(`no binding has the path ${path}`)

      // Emptying the collection would lose what no sender will deliver again.
      if (bindings.some(({ backfill }) => backfill !== 0))
        yield* Effect.logWarning("backfill has no effect on webhooks")

      yield* Warnings.report("ids", idWarnings(bindings))

      const committer = new Committer(new SeenIds(state, millisOf(config.dedupWindow)), millisOf(config.requestTimeout))
      yield* listen(task, config, endpoints, committer)
      // It runs before the server's own finalizer, which lets these last answers out.
      yield* Effect.addFinalizer(() => Effect.sync(() => committer.close()))
      yield* receive(takeForwarded(committer))
      yield* caughtUp
      return yield* committer.run(emit)
    }),
  standBy: ({ task, config, bindings, forward }) =>
    Effect.gen(function* () {
      yield* listen(task, config, yield* guard(() => endpointsOf(config, bindings)), yield* forwarder(forward))
      return yield* Effect.never
    }),
}
