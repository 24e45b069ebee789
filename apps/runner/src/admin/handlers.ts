import type { RequestListener } from "node:http"
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import type { Failure } from "@tailrace/pipeline"
import { type RunningPipeline, reportOf } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { AdminApi, Declined } from "./api.js"

const declining = <A>(action: Effect.Effect<A, Failure>): Effect.Effect<A, Declined> =>
  Effect.mapError(action, (failure) => new Declined(reportOf(failure)))

const acted = (
  action: Effect.Effect<ReadonlyArray<string>, Failure>,
): Effect.Effect<{ tasks: ReadonlyArray<string> }, Declined> => Effect.map(declining(action), (tasks) => ({ tasks }))

/** Serves the admin API of a running pipeline. */
export function adminListener({ operator }: RunningPipeline): Effect.Effect<RequestListener, never, Scope.Scope> {
  const pipeline = HttpApiBuilder.group(AdminApi, "pipeline", (handlers) =>
    handlers
      .handle("status", () => declining(operator.status))
      .handle("pause", ({ payload }) => acted(operator.pause(payload.task)))
      .handle("resume", ({ payload }) => acted(operator.resume(payload.task)))
      .handle("backfill", ({ payload }) => acted(operator.backfill(payload.name, payload.collection)))
      .handle("rejects", ({ urlParams }) => declining(operator.rejects(urlParams.task, urlParams.limit)))
      .handle("decide", ({ payload: { decision, task, ids } }) =>
        Effect.map(declining(operator.decide(decision, task, ids)), (count) => ({ count })),
      ),
  )
  const services = Layer.mergeAll(
    Layer.provide(HttpApiBuilder.api(AdminApi), pipeline),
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
