import { createSecureContext } from "node:tls"
import { addressOf, Blocked, type Failure, guard, readPem, type ServeRequest, type Server } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { Endpoint } from "./broker/endpoint.js"
import type { KafkaConfig, KafkaResource, TopicBinding } from "./config.js"
import { avroFormat } from "./formats/avro.js"
import type { Format } from "./formats/format.js"
import { jsonFormat } from "./formats/json.js"
import { listen, type Pem } from "./network/listener.js"
import { Registry } from "./registry/registry.js"

const EXPIRY_PERIOD = "250 millis"

export const serve = (request: ServeRequest<KafkaConfig, KafkaResource>): Effect.Effect<Server, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { task, config, state } = request
    const pem = yield* guard(() => config.tls && readCertificate(config.tls))
    const registry = new Registry(state)
    const formatOf = (topic: string, binding: TopicBinding): Format =>
      config.format === "json" ? jsonFormat(binding, config) : avroFormat(topic, binding, config, registry)
    const run = Runtime.runPromise(yield* Effect.runtime())
    const endpoint = yield* guard(() => new Endpoint(request, registry, formatOf, run))
    // No client may see a schema's id before it is durable.
    yield* request.commit
    if (request.untilIdle) return endpoint

    yield* listen(endpoint, "brokers", addressOf(config.listen), pem)
    yield* listen(endpoint, "registries", addressOf(config.registryListen ?? config.listen), pem)
    // What fails here is the store, and that stops the task by way of its commit.
    const expire = Effect.ignore(Effect.tryPromise(() => endpoint.expire()))
    yield* Effect.forkScoped(Effect.forever(Effect.delay(expire, EXPIRY_PERIOD)))
    const { address, registryUrl } = endpoint.report()
    yield* Effect.logInfo(`${task}: serving Kafka at ${address}${registryUrl ? `, and schemas at ${registryUrl}` : ""}`)
    if (endpoint.isOpen)
      yield* Effect.logWarning(`${task}: it has no token, so any program on this machine can read it`)
    return endpoint
  })

function readCertificate({ cert, key }: NonNullable<KafkaConfig["tls"]>): Pem {
  try {
    const pem = { cert: readPem(cert), key: readPem(Redacted.value(key)) }
    createSecureContext(pem)
    return pem
  } catch (error) {
    // The error's own text may quote the key.
    throw new Blocked({
      place: "config.tls",
      message: `the certificate and key cannot be used (${(error as NodeJS.ErrnoException).code})`,
      remedy: "Give each as PEM text or as the path of a PEM file, with a key that belongs to the certificate.",
    })
  }
}
