import { createHash } from "node:crypto"
import { isArray, isObject, type JsonObject } from "@tailrace/documents"
import { type CaptureConnector, DurationText, optional, Secret, Transient, usually } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { basicAuthorization, DEFAULT_MAX_BYTES, describeUrl, download, parseUrl } from "../bytes/download.js"
import { ParserOptions } from "../options.js"
import { FileResource, translateParser, UNSUPPORTED_PARSING, UNUSED_STREAM } from "./config.js"
import { follow } from "./follow.js"
import { fetched, type Origin } from "./origin.js"
import type { Checkpoint } from "./position.js"

export const UrlConfig = Schema.Struct({
  url: Secret.annotations({ description: "The file's http or https URL." }),
  user: optional(Schema.String, "The user, for basic authentication."),
  password: optional(Secret, "The user's password."),
  headers: optional(
    Schema.Record({ key: Schema.String, value: Secret }),
    "Request headers, such as Authorization. They are not sent on to another origin.",
  ),
  interval: usually(DurationText, "5m", "How often to look for changes."),
  maxBytes: usually(
    Schema.Int.pipe(Schema.positive()),
    DEFAULT_MAX_BYTES,
    "The largest download, which is kept in a temporary file while it is read.",
  ),
  parser: optional(ParserOptions, "How to read the file."),
})
export type UrlConfig = typeof UrlConfig.Type

function urlOrigin({ url, user, password, headers = {}, maxBytes }: UrlConfig): Origin {
  const parsed = parseUrl(Redacted.value(url))
  const name = parsed.pathname.replace(/^.*\//, "")
  const sent = Object.fromEntries(
    Object.entries(headers).map(([key, value]) => [key.toLowerCase(), Redacted.value(value)]),
  )
  const secret = password === undefined ? "" : Redacted.value(password)
  if (user || secret) sent.authorization = basicAuthorization(user ?? "", secret)
  const limit = { bytes: maxBytes, remedy: "Split it, or raise maxBytes." }
  // One URL's validators say nothing about another's file.
  const identity = createHash("sha256")
    .update(parsed.origin + parsed.pathname + parsed.search)
    .digest("hex")
    .slice(0, 16)
  return async (stampOf, signal) => {
    const known = stampOf(name) ?? ""
    const validators = known.startsWith(identity) ? JSON.parse(known.slice(identity.length)) : {}
    const answer = await download({ url: parsed.href, headers: sent, validators, limit, signal })
    if (answer.input === undefined) {
      const open = (): Promise<never> =>
        Promise.reject(new Transient({ place: describeUrl(parsed), message: "it must be fetched again" }))
      return { versions: [{ name, stamp: known, open }] }
    }
    const hasValidators = Object.keys(answer.validators).length > 0
    return fetched(name, hasValidators ? identity + JSON.stringify(answer.validators) : "", answer.input)
  }
}

/** Flow lists headers as `items` of `key` and `value`. */
function translate(options: JsonObject): JsonObject {
  const { headers = null, credentials = null } = options
  const items = isObject(headers) ? headers.items : undefined
  return translateParser({
    ...options,
    headers: isArray(items)
      ? Object.fromEntries(items.filter(isObject).map(({ key, value }) => [key, value]))
      : headers,
    credentials: isObject(credentials) && Object.keys(credentials).length === 0 ? null : credentials,
  })
}

/** Follows a file at a URL. */
export const httpFileCapture: CaptureConnector<UrlConfig, FileResource, Checkpoint> = {
  name: "source-http-file",
  config: UrlConfig,
  resource: FileResource,
  flow: {
    config: {
      unsupported: UNSUPPORTED_PARSING,
      renamed: { "credentials.user": "user", "credentials.password": "password" },
      translate,
    },
    resource: UNUSED_STREAM,
  },
  run: (context) => follow(context, () => ({ origin: urlOrigin(context.config), parser: context.config.parser })),
}
