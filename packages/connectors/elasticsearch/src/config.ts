import { isObject } from "@tailrace/documents"
import { type Binding, type FlowSpelling, Secret, withoutBlanks } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"

const AnyObject = Schema.Record({ key: Schema.String, value: Schema.Unknown })

const isHttpUrl = (url: Redacted.Redacted): boolean =>
  /^https?:\/\//.test(Redacted.value(url)) && URL.canParse(Redacted.value(url))

export const SearchConfig = Schema.Struct({
  url: Secret.annotations({ description: "The cluster's http or https address. It may hold a user and a password." }),
  user: Schema.optional(Schema.NonEmptyString).annotations({ description: "The user, for basic authentication." }),
  password: Schema.optional(Secret).annotations({ description: "The user's password." }),
  apiKey: Schema.optional(Secret).annotations({ description: "An API key in its encoded form, in place of a user." }),
  ca: Schema.optional(Schema.NonEmptyString).annotations({
    description: "The certificate authority to trust: PEM text, or the path of a file that holds it.",
  }),
  replicas: Schema.optional(Schema.NonNegativeInt).annotations({
    description: "The number of replicas of each index whose settings do not say, and of a new checkpoint index.",
  }),
  checkpointIndex: Schema.optionalWith(Schema.String.pipe(Schema.pattern(/^[a-z\d.][a-z\d._-]*$/)), {
    default: () => "tailrace-checkpoints",
  }).annotations({ description: "The hidden index that records who writes each index, and how far they have come." }),
}).pipe(
  Schema.filter(({ url, user, password, apiKey }) => [
    isHttpUrl(url) || { path: ["url"], message: "expected a URL that starts with http:// or https://" },
    (user === undefined) === (password === undefined) || {
      path: [user === undefined ? "user" : "password"],
      message: "a user and a password go together",
    },
    apiKey === undefined || user === undefined || { path: ["apiKey"], message: "expected a user or a key, not both" },
  ]),
)
export type SearchConfig = typeof SearchConfig.Type

export const SearchResource = Schema.Struct({
  index: Schema.NonEmptyString.annotations({ description: "The name to search by. It is an alias of the real index." }),
  mappings: Schema.optional(Schema.Record({ key: Schema.String, value: AnyObject })).annotations({
    description: "By field: a mapping with a type replaces the inferred one, and one without adds to it.",
  }),
  settings: Schema.optional(AnyObject).annotations({ description: "Index settings, such as analysis." }),
  primaryShards: Schema.optional(Schema.Int.pipe(Schema.positive())).annotations({
    description: "The number of primary shards.",
  }),
  dynamic: Schema.optional(Schema.Literal(true, false, "strict", "runtime")).annotations({
    description: "What happens to properties that have no mapping. The default is false, unless there are templates.",
  }),
  dynamicTemplates: Schema.optional(Schema.Array(AnyObject)).annotations({
    description: "Mappings for properties that have none, by their name or type.",
  }),
  routing: Schema.optional(Schema.NonEmptyString).annotations({
    description: "The field whose value picks a document's shard. It is part of the key, except with delta updates.",
  }),
  dataStream: Schema.optional(Schema.Boolean).annotations({
    description: "Appends delta updates to a data stream, whose mappings and settings are those of your template.",
  }),
})
export type SearchResource = typeof SearchResource.Type

/** The options of one field, given in a binding's `fields.include`, as Flow catalogs do. */
export const FieldConfig = Schema.Struct({
  keyword: Schema.optional(Schema.Boolean).annotations({ description: "Maps it as a keyword." }),
  routing: Schema.optional(Schema.Boolean).annotations({ description: "Its value picks the document's shard." }),
  mapping: Schema.optional(AnyObject).annotations({ description: "As an entry of the binding's mappings." }),
})

export type IndexBinding = Binding<SearchResource>

export const FLOW_SPELLING: { config: FlowSpelling; resource: FlowSpelling } = {
  config: {
    unsupported: {
      networkTunnel: {
        reason: "only the Postgres connectors open SSH tunnels",
        remedy: "Forward a local port with ssh -L, and give that port as the endpoint.",
      },
    },
    renamed: {
      endpoint: "url",
      "credentials.username": "user",
      "credentials.password": "password",
      "credentials.apiKey": "apiKey",
      "advanced.number_of_replicas": "replicas",
    },
    translate: ({ credentials = {}, ...options }) =>
      withoutBlanks(
        isObject(credentials) && Object.keys(credentials).length === 0 ? options : { credentials, ...options },
      ),
  },
  resource: {
    renamed: { number_of_shards: "primaryShards" },
    translate: (options, collection = "") => ({ index: collection.replace(/^.*\//, ""), ...withoutBlanks(options) }),
  },
}
