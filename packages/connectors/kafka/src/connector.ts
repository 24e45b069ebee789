import { kindOf, type Projection } from "@tailrace/documents"
import { Blocked, type Constraint, loadConfig, type ServingConnector, servingConnector } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { FieldConfig, KafkaConfig, KafkaResource } from "./config.js"
import { avroName } from "./formats/avro-types.js"
import { DELETED_FIELD } from "./formats/fields.js"

const MAX_TOPIC_LENGTH = 249

const strictName = (name: string): string =>
  name.replace(/[^A-Za-z\d]/gu, (character) =>
    Buffer.from(character).toString("hex").toUpperCase().replace(/../g, ".$&"),
  )

function constrain({ deletions }: KafkaConfig, { field, pointer, shape }: Projection): Constraint {
  if (pointer === "") return { type: "optional", reason: "it repeats the other fields" }
  if (kindOf(shape) === "null") return { type: "forbidden", reason: "it can only be null" }
  if (deletions === "cdc" && field === DELETED_FIELD)
    return { type: "unsatisfiable", reason: "deletions: cdc takes its name" }
  return { type: "recommended", reason: "it fits a record" }
}

function storedName({ format, deletions }: KafkaConfig, field: string): string | undefined {
  const name = format === "avro" ? avroName(field) : field
  return deletions === "cdc" && name === DELETED_FIELD ? undefined : name
}

/** Serves collections as read-only Kafka topics, straight from the journals. */
export const kafkaEndpoint: ServingConnector<KafkaConfig, KafkaResource> = servingConnector<KafkaConfig, KafkaResource>(
  {
    name: "dekaf",
    config: KafkaConfig,
    resource: KafkaResource,
    flow: {
      config: { renamed: { strict_topic_names: "strictTopicNames" } },
      resource: {
        renamed: { topic_name: "topic" },
        translate: (options, collection = "") => ({ topic: collection.replace(/^.*\//, ""), ...options }),
      },
    },
    validate: ({ config, bindings }) =>
      Effect.forEach(bindings, ({ resource: { topic }, fieldConfig }) =>
        Effect.gen(function* () {
          const name = config.strictTopicNames ? strictName(topic) : topic
          if (Buffer.byteLength(name) > MAX_TOPIC_LENGTH) {
            const message = `a topic's name has at most ${MAX_TOPIC_LENGTH} bytes`
            return yield* new Blocked({ place: name, message, remedy: "Shorten it." })
          }
          for (const [field, options] of fieldConfig) yield* loadConfig(FieldConfig, options, `${name}, field ${field}`)
          return {
            path: [name],
            storedName: (field: string) => storedName(config, field),
            constrain: (projection: Projection) => constrain(config, projection),
          }
        }),
      ),
    layout: (resource) => resource,
    serve: (request) =>
      Effect.flatMap(
        Effect.promise(() => import("./serve.js")),
        ({ serve }) => serve(request),
      ),
  },
)
