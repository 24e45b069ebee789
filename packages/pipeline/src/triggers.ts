import { isObject, type Json, mapStrings, mapValues } from "@tailrace/documents"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { type ConfigFault, type Configurable, decodeConfig, Secret } from "./config.js"
import { messageOf } from "./failure.js"
import { PositiveDuration } from "./option-fields.js"

const HttpUrl = Schema.String.pipe(
  Schema.filter((text) => /^https?:\/\//.test(text) && URL.canParse(text), {
    message: () => "expected an http(s) URL",
    jsonSchema: {},
  }),
)

export const TriggerConfig = Schema.Struct({
  name: Schema.optional(Schema.NonEmptyString).annotations({
    description:
      "Names it in status. Its backlog is kept by this name, so name triggers that you may reorder. The default is its place in the list, from 1.",
  }),
  url: HttpUrl.annotations({
    description:
      "Where the request goes. Only its origin is ever shown. A user and a password in it are sent as Basic credentials. Redirects are not followed.",
  }),
  method: Schema.optionalWith(Schema.Literal("POST", "PUT", "PATCH"), { default: () => "POST" }).annotations({
    description: "The request's method.",
  }),
  headers: Schema.optionalWith(Schema.Record({ key: Schema.String, value: Secret }), {
    default: () => ({}),
  }).annotations({
    description: "More headers. Their values are secret.",
  }),
  payloadTemplate: Schema.String.annotations({ description: "A Handlebars template that gives the JSON body." }),
  timeout: Schema.optionalWith(PositiveDuration, { default: () => "30s" }).annotations({
    description: "The limit for one attempt.",
  }),
  maxAttempts: Schema.optionalWith(Schema.Int.pipe(Schema.positive()), { default: () => 3 }).annotations({
    description: "How many attempts are made before it is shown as failing.",
  }),
  interval: Schema.optional(PositiveDuration).annotations({
    description: "The least time between deliveries. The transactions in between collapse into one.",
  }),
  signingSecret: Schema.optional(Secret).annotations({
    description: "Signs each request as Standard Webhooks does. webhook-id stays the same when a delivery is repeated.",
  }),
})

/** A webhook that is called after each transaction that a destination commits. */
export type TriggerOptions = {
  readonly [Field in keyof typeof TriggerConfig.Encoded]: Configurable<(typeof TriggerConfig.Encoded)[Field]>
}

/** What a payload may say of the transactions that it announces. */
export type TriggerVariables = {
  readonly materialization_name: string
  readonly connector_image: string
  readonly run_id: string
  readonly flow_published_at_min: string
  readonly flow_published_at_max: string
  readonly collection_names: ReadonlyArray<string>
  readonly resource_paths: ReadonlyArray<string>
  readonly row_count: number
  readonly bindings: ReadonlyArray<{
    readonly collection: string
    readonly resource_path: string
    readonly row_count: number
  }>
}

export type Trigger = typeof TriggerConfig.Type & {
  readonly name: string
  /** Gives the body. It throws if that is not JSON. */
  render(variables: TriggerVariables): string
}

const SAMPLE_BINDINGS = ["a", "b"].map((name) => ({ collection: name, resource_path: name, row_count: 1 }))
const [SAMPLE_TIME, HEADER_NAME, HEADER_VALUE] = [
  "2000-01-01T00:00:00.000Z",
  /^[\w!#$%&'*+.^`|~-]+$/,
  /^[\t\x20-\x7e\x80-\xff]*$/,
]

/** With one binding and with two, which shows a loop that lacks its commas. */
const SAMPLES = [1, 2].map(
  (count): TriggerVariables => ({
    materialization_name: "task",
    connector_image: "connector",
    run_id: SAMPLE_TIME,
    flow_published_at_min: SAMPLE_TIME,
    flow_published_at_max: SAMPLE_TIME,
    collection_names: ["a", "b"].slice(0, count),
    resource_paths: ["a", "b"].slice(0, count),
    row_count: count,
    bindings: SAMPLE_BINDINGS.slice(0, count),
  }),
)

/** Reads a trigger's options, and proves its template on sample variables. Its secrets open only for its own URL. */
export const loadTrigger = (given: unknown, index: number): Effect.Effect<Trigger, ReadonlyArray<ConfigFault>> =>
  Effect.gen(function* () {
    const url = isObject(given) ? given.url : given
    const { url: audience } = yield* decodeConfig(TriggerConfig.pick("url"), { url })
    const config = yield* decodeConfig(TriggerConfig, { ...(given as object), url: audience }, audience)
    const headers = Object.fromEntries(
      Object.entries(config.headers).map(([name, value]) => [name, Redacted.value(value)]),
    )
    const faults: Array<ConfigFault> = Object.entries(headers)
      .filter(([name, value]) => !HEADER_NAME.test(name) || !HEADER_VALUE.test(value))
      .map(([name]) => ({
        path: ["headers", name],
        message: "a header cannot hold this",
        remedy: "Take out line ends and other control characters.",
      }))
    const template = yield* Effect.promise(() => compile(config.payloadTemplate))
    const render = (variables: TriggerVariables): string => template({ ...variables, headers })
    const masked = mapValues(headers, () => "secret")
    try {
      for (const sample of SAMPLES) template({ ...sample, headers: masked })
    } catch (error) {
      const remedy = `Mend it. The variables are ${Object.keys(SAMPLES[0] ?? {}).join(", ")} and headers.NAME.`
      faults.push({ path: ["payloadTemplate"], message: messageOf(error), remedy })
    }
    return faults.length > 0
      ? yield* Effect.fail(faults)
      : { ...config, name: config.name ?? String(index + 1), render }
  })

/** Every string is escaped for JSON before the template sees it, so no way of writing one out can break the body. */
async function compile(source: string): Promise<(variables: Json) => string> {
  const handlebars = (await import("handlebars")).default.create()
  handlebars.registerHelper("json", (value: Json | undefined) => {
    if (value === undefined) throw new Error("json was given a variable that is not defined")
    return JSON.stringify(mapStrings(value, (escaped) => JSON.parse(`"${escaped}"`)))
  })
  // Handlebars would take the brace that closes a JSON object just after a variable for a third one of its own.
  const separated = source.replace(/(?<!\{)\{\{[^{}]*\}\}(?=\})/g, "$&{{!}}")
  const template = handlebars.compile(separated, {
    strict: true,
    noEscape: true,
    knownHelpersOnly: true,
    knownHelpers: { json: true, log: false },
  })
  return (variables) => {
    const body = template(mapStrings(variables, (text) => JSON.stringify(text).slice(1, -1)))
    try {
      JSON.parse(body)
      return body
    } catch {
      // The parser's message would quote the body, which may hold a header's secret.
      throw new Error("it does not give valid JSON; text needs quotes around it, and a list needs {{json NAME}}")
    }
  }
}
