import {
  addressOf,
  type Binding,
  isLoopback,
  optional,
  PositiveDuration,
  parseAddress,
  usually,
} from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"

const HostAndPort = Schema.String.pipe(Schema.filter((text) => !!parseAddress(text)?.port || "expected HOST:PORT"))

const secret = (annotations: object = {}): Schema.Redacted<typeof Schema.String> =>
  Schema.Redacted(Schema.String.annotations({ jsonSchema: { "x-secret": true, ...annotations } }))

/** An empty one is most likely a variable that was never filled in. */
const Token = secret({ "x-generate-token": true }).pipe(
  Schema.filter((token) => Redacted.value(token) !== "" || "expected a token that is not empty"),
)

const TlsConfig = Schema.Struct({
  cert: Schema.NonEmptyString.annotations({ description: "The certificate chain: PEM text, or its file." }),
  key: secret().annotations({ description: "The private key: PEM text, or its file." }),
})

export const KafkaConfig = Schema.Struct({
  listen: usually(HostAndPort, "127.0.0.1:9092", "The address to listen on. Endpoints may share one."),
  advertise: optional(HostAndPort, "The address that clients are told to use. The default is the one they reached."),
  registryListen: optional(HostAndPort, "The address of the schema registry. The default is to share listen's port."),
  token: optional(Token, "The password that clients give, with the task's name. Without it, only loopback is served."),
  tls: optional(TlsConfig, "Serves both the broker and the registry over TLS."),
  format: usually(Schema.Literal("avro", "json"), "avro", "How keys and values are encoded."),
  deletions: usually(
    Schema.Literal("kafka", "cdc"),
    "kafka",
    "kafka sends a deletion as a null value; cdc adds _is_deleted, 0 or 1, to every value.",
  ),
  strictTopicNames: usually(Schema.Boolean, false, "Spells each byte of a topic's name but letters and digits as .XX."),
  offsetRetention: usually(
    PositiveDuration,
    "7d",
    "How long an absent group's offsets are kept, and hold back compaction.",
  ),
  variant: optional(
    Schema.String.annotations({
      examples: ["generic", "clickhouse", "flink", "pinot", "materialize", "tinybird", "singlestore"],
    }),
    "For catalogs: the kind of system that reads it. It is only a label.",
  ),
}).pipe(
  Schema.filter(({ token, listen, advertise, registryListen }) => {
    const isLocal = [listen, advertise, registryListen].every((text) => !text || isLoopback(addressOf(text).host))
    const message = "an endpoint beyond loopback needs a token, which tailrace secrets token makes"
    return token !== undefined || isLocal || { path: ["token"], message }
  }),
)
export type KafkaConfig = typeof KafkaConfig.Type

export const KafkaResource = Schema.Struct({
  topic: Schema.NonEmptyString.annotations({ description: "The topic's name." }),
  partitionCount: usually(Schema.Int.pipe(Schema.between(1, 256)), 1, "How many partitions its keys are spread over."),
  onTruncate: usually(
    Schema.Literal("stop", "mark"),
    "stop",
    "Whether a truncation stops the task, or puts a marker record in every partition.",
  ),
})
export type KafkaResource = typeof KafkaResource.Type

/** The options of one field, given in a binding's `fields.include`. */
export const FieldConfig = Schema.Struct({
  castToString: optional(Schema.Boolean, "Sends the field as text, which holds any number exactly."),
})

export type TopicBinding = Binding<KafkaResource>
