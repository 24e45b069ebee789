import type { RequestListener } from "node:http"
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { AdminApi, Declined, type History, type WalReport } from "@tailrace/admin"
import type { Failure, Pipeline } from "@tailrace/pipeline"
import { named, type RunningPipeline, reportOf } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { tailOf } from "../observe/tail.js"
import { describeCollection, describeConnectors } from "./descriptions.js"

const declining = <A>(action: Effect.Effect<A, Failure>): Effect.Effect<A, Declined> =>
  Effect.mapError(action, (failure) => new Declined(reportOf(failure)))

const acted = (
  action: Effect.Effect<ReadonlyArray<string>, Failure>,
): Effect.Effect<{ tasks: ReadonlyArray<string> }, Declined> => Effect.map(declining(action), (tasks) => ({ tasks }))

/** What is sampled only while there is a console to show it. */
export interface Sampled {
  history(task: string): History
  wal(): ReadonlyArray<WalReport>
}

const UNSAMPLED: Sampled = {
  history: () => ({ times: [], documentsPerSecond: [], lagDocuments: [], commitMillis: [] }),
  wal: () => [],
}

/** Serves the admin API of a running pipeline. */
export function adminListener(
  { collections }: Pipeline,
  running: RunningPipeline,
  sampled = UNSAMPLED,
): Effect.Effect<RequestListener, never, Scope.Scope> {
  const { operator, store } = running
  const insights = HttpApiBuilder.group(AdminApi, "insights", (handlers) =>
    handlers
      .handle("history", ({ urlParams }) => Effect.sync(() => sampled.history(urlParams.name)))
      .handle("collection", ({ urlParams }) =>
        declining(Effect.map(named(collections, urlParams.name, "collection"), describeCollection)),
      )
      .handle("tail", ({ urlParams }) => declining(tailOf(store, urlParams.name)))
      .handle("wal", () => Effect.sync(sampled.wal))
      .handle("connectors", () => Effect.promise(describeConnectors)),
  )
  const pipeline = HttpApiBuilder.group(AdminApi, "pipeline", (handlers) =>
    handlers
      .handle("status", () => declining(operator.status))
      .handle("pause", ({ payload }) => acted(operator.pause(payload.task)))
      .handle("resume", ({ payload }) => acted(operator.resume(payload.task)))
      .handle("backfill", ({ payload }) => acted(operator.backfill(payload.name, payload.collection)))
      .handle("rejects", ({ urlParams }) => declining(operator.rejects(urlParams.task, urlParams.limit)))
      .handle("decide", ({ payload: { decision, task, ids } }) =>
        Effect.map(declining(operator.decide(decision, task, ids)), (count) => ({ count })),
      )
      .handle("acknowledge", ({ payload }) =>
        Effect.map(declining(operator.acknowledge(payload.ids)), (count) => ({ count })),
      ),
  )
  const services = Layer.mergeAll(
    Layer.provideMerge(
      HttpApiBuilder.middlewareOpenApi({ path: "/api/openapi.json" }),
      Layer.provide(HttpApiBuilder.api(AdminApi), [pipeline, insights]),
    ),
    NodeHttpServer.layerContext,
    HttpApiBuilder.Router.Live,
    HttpApiBuilder.Middleware.layer,
  )
  return Effect.flatMap(Layer.build(services), (context) =>
    Effect.provide(
      Effect.flatMap(HttpApiBuilder.httpApp, (app) => NodeHttpServer.makeHandler(app)),
      context,
    ),
  )
}
