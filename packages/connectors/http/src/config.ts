import { optional, PositiveDuration, parseAddress, Secret, usually } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { pathsFault } from "./routes.js"

const MIB = 1024 * 1024

const Count = Schema.Int.pipe(Schema.positive())

/** An empty one is most likely a variable that was never filled in, and would let anybody in. */
const Credential = Secret.pipe(
  Schema.filter((secret) => Redacted.value(secret) !== "" || "expected a secret that is not empty"),
)

export const SignatureConfig = Schema.Struct({
  provider: Schema.Literal(
    "github",
    "stripe",
    "shopify",
    "slack",
    "standard",
    "zoom",
    "knock",
    "twilio",
    "custom",
  ).annotations({
    description: "Whose scheme it is. standard is Standard Webhooks, and twilio is SendGrid's event webhook.",
  }),
  secret: Credential.annotations({
    description: "The signing secret; for twilio, the public key; for standard, either (whsec_ or whpk_).",
  }),
  maxAge: usually(PositiveDuration, "5m", "By how much a signed timestamp may differ from the clock."),
  header: optional(Schema.NonEmptyString, "For custom: the header with the signature."),
  prefix: optional(Schema.String, "For custom: what stands before the signature, such as sha256=."),
  encoding: optional(Schema.Literal("hex", "base64"), "For custom: how the signature is written. The default is hex."),
  algorithm: optional(
    Schema.Literal("sha1", "sha256", "sha512"),
    "For custom: the HMAC's hash. The default is sha256.",
  ),
  timestampHeader: optional(
    Schema.NonEmptyString,
    "For custom: the header with the time, in Unix seconds or milliseconds or ISO 8601.",
  ),
  template: optional(
    Schema.String,
    "For custom: what is signed, of {PAYLOAD} and {TIMESTAMP}. The default is {PAYLOAD}.",
  ),
}).pipe(
  Schema.filter(({ provider, secret: _, maxAge: __, ...custom }) => {
    const { header, timestampHeader, template = "{PAYLOAD}" } = custom
    if (provider !== "custom")
      return Object.keys(custom).length === 0 || `only the provider custom takes ${Object.keys(custom)[0]}`
    if (header === undefined) return "the provider custom needs header"
    if (template.split("{PAYLOAD}").length !== 2) return "template must hold {PAYLOAD} once"
    const isPaired = template.includes("{TIMESTAMP}") === (timestampHeader !== undefined)
    return isPaired || "timestampHeader and {TIMESTAMP} in template need each other"
  }),
)
export type SignatureConfig = typeof SignatureConfig.Type

export const IngestConfig = Schema.Struct({
  listen: usually(
    Schema.String.pipe(Schema.filter((text) => parseAddress(text) !== undefined || "expected HOST:PORT")),
    "127.0.0.1:8080",
    "The address to listen on. Without a host it is loopback.",
  ),
  paths: optional(
    Schema.Array(Schema.String).pipe(Schema.filter((paths) => pathsFault(paths) ?? true)),
    "In a catalog, the paths that bindings are expected for. In code it maps each path to its collection.",
  ),
  token: optional(Credential, "The token that each request must give as Authorization: Bearer."),
  signature: optional(SignatureConfig, "How requests are signed, on every path that does not say otherwise."),
  verifyToken: optional(Credential, "What a URL check by Meta must give as hub.verify_token."),
  dedupWindow: usually(PositiveDuration, "72h", "For how long an id is remembered, so that its redelivery is dropped."),
  maxBodyBytes: usually(Count, 16 * MIB, "The largest body, before and after decompression."),
  maxPendingBytes: usually(Count, 64 * MIB, "How much all unanswered requests may hold, before more get 503."),
  maxConnections: usually(Count, 4096, "Further connections are closed at once."),
  requestTimeout: usually(
    PositiveDuration,
    "30s",
    "How long a request may take to arrive, and then to become durable.",
  ),
  idleTimeout: usually(
    PositiveDuration,
    "620s",
    "How long an idle connection stays open. Keep it longer than a load balancer's own, which is 600 s at Google.",
  ),
  allowedCorsOrigins: usually(Schema.Array(Schema.String), [], "The web origins whose scripts may post, or *."),
  docs: usually(Schema.Boolean, true, "Whether to serve the OpenAPI document and its page, which need no token."),
})
export type IngestConfig = typeof IngestConfig.Type

export const IngestResource = Schema.Struct({
  path: optional(
    Schema.String.pipe(Schema.filter((path) => pathsFault([path]) ?? true)),
    "Such as /orders/{shop}. The default is the collection's name.",
  ),
  idFromHeader: optional(Schema.NonEmptyString, "The header that identifies a delivery. Each request must have it."),
  idFromField: optional(
    Schema.NonEmptyString,
    "The field, or JSON pointer, that identifies an event. Each must have it.",
  ),
  signature: optional(SignatureConfig, "How requests to this path are signed."),
}).pipe(
  Schema.filter(
    ({ idFromHeader, idFromField }) => !(idFromHeader && idFromField) || "give idFromHeader or idFromField, not both",
  ),
)
export type IngestResource = typeof IngestResource.Type
