import { unescape as percentDecoded } from "node:querystring"
import { httpFetch } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

/** `a=1,b=2`, as OpenTelemetry's variables write a mapping. */
const pairsIn = (text = ""): Record<string, string> =>
  Object.fromEntries(
    [...text.matchAll(/([^=,\s]+)\s*=\s*([^,]*)/g)].map(([, name, value = ""]) => [name, percentDecoded(value.trim())]),
  )

/** Exports a span for each commit over OTLP/HTTP, if OpenTelemetry's standard variables name an endpoint. */
export const Tracing: Layer.Layer<never> = Layer.unwrapEffect(
  Effect.promise(async () => {
    const { env } = process
    const base = env.OTEL_EXPORTER_OTLP_ENDPOINT
    const url = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || (base && `${base.replace(/\/$/, "")}/v1/traces`)
    if (!url || env.OTEL_SDK_DISABLED === "true" || env.OTEL_TRACES_EXPORTER === "none")
      return Layer.setTracerEnabled(false)
    const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL ?? env.OTEL_EXPORTER_OTLP_PROTOCOL
    if (protocol === "grpc")
      return Layer.effectDiscard(
        Effect.logWarning("traces are off: only http/protobuf and http/json are spoken, not grpc"),
      )
    const [Tracer, Serialization, Fetch] = await Promise.all([
      import("@effect/opentelemetry/OtlpTracer"),
      import("@effect/opentelemetry/OtlpSerialization"),
      import("@effect/platform/FetchHttpClient"),
    ])
    return Tracer.layer({
      url,
      headers: pairsIn(env.OTEL_EXPORTER_OTLP_TRACES_HEADERS ?? env.OTEL_EXPORTER_OTLP_HEADERS),
      resource: { serviceName: env.OTEL_SERVICE_NAME ?? "tailrace", attributes: pairsIn(env.OTEL_RESOURCE_ATTRIBUTES) },
    }).pipe(
      Layer.provide([
        protocol === "http/json" ? Serialization.layerJson : Serialization.layerProtobuf,
        Layer.provide(Fetch.layer, Layer.succeed(Fetch.Fetch, httpFetch)),
      ]),
    )
  }),
)
