import { createHmac } from "node:crypto"
import type { IncomingHttpHeaders } from "node:http"
import { type Json, type JsonObject, valueAt } from "@tailrace/documents"
import { tokenMatcher } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import type { IngestConfig, SignatureConfig } from "./config.js"
import type { Payload } from "./payload.js"
import { Refusal } from "./refusal.js"

// Many senders check a URL before they send events to it, and each wants an answer of its own.

/** The answer to a check. Text is sent as plain text. */
export interface Greeting {
  readonly body?: JsonObject | string
  readonly headers?: Readonly<Record<string, string>>
}

const echo = (challenge: Json | undefined): Greeting | undefined =>
  typeof challenge === "string" ? { body: challenge } : undefined

/** The answer to a GET that has a challenge: from Okta, Meta, a WebSub hub or Dropbox. Throws a `Refusal`. */
export function challengeByGet(
  { verifyToken }: IngestConfig,
  headers: IncomingHttpHeaders,
  query: JsonObject,
): Greeting | undefined {
  const verification = headers["x-okta-verification-challenge"]
  if (verification !== undefined) return { body: { verification } }
  if (query["hub.challenge"] === undefined) return echo(query.challenge)
  if (verifyToken !== undefined && !tokenMatcher(Redacted.value(verifyToken))(String(query["hub.verify_token"] ?? "")))
    throw new Refusal(401, "hub.verify_token is missing or wrong")
  return echo(query["hub.challenge"])
}

/** The answer to CloudEvents' OPTIONS request. */
export function challengeByOptions({ "webhook-request-origin": origin }: IncomingHttpHeaders): Greeting | undefined {
  return origin ? { headers: { "webhook-allowed-origin": String(origin), "webhook-allowed-rate": "*" } } : undefined
}

/** The answer to a POST whose challenge is outside its body: from Microsoft Graph, Asana or Smartsheet. */
export function challengeByPost(headers: IncomingHttpHeaders, query: JsonObject): Greeting | undefined {
  const { "x-hook-secret": secret, "smartsheet-hook-challenge": challenge } = headers
  if (secret) return { headers: { "x-hook-secret": String(secret) } }
  if (challenge) return { headers: { "smartsheet-hook-response": String(challenge) } }
  return echo(query.validationToken)
}

/** The answer to a challenge in a body: from Slack, monday.com, Twitch or Azure Event Grid. */
export function challengeInBody(headers: IncomingHttpHeaders, { values }: Payload): Greeting | undefined {
  const [value = null] = values
  if (headers["aeg-event-type"] === "SubscriptionValidation")
    return { body: { validationResponse: valueAt(value, ["data", "validationCode"]) ?? null } }
  const challenge = valueAt(value, ["challenge"])
  if (typeof challenge !== "string" || values.length > 1) return undefined
  if (headers["twitch-eventsub-message-type"] === "webhook_callback_verification") return echo(challenge)
  const isCheck = valueAt(value, ["type"]) === "url_verification" || Object.keys(value as JsonObject).length === 1
  return isCheck ? { body: { challenge } } : undefined
}

/** The answer to a check that the provider has signed. Unlike others with a body, it is surely no event. */
export function signedChallenge(
  signature: SignatureConfig | undefined,
  { values: [value = null] }: Payload,
): Greeting | undefined {
  if (signature?.provider === "slack" && valueAt(value, ["type"]) === "url_verification") {
    return { body: { challenge: valueAt(value, ["challenge"]) ?? null } }
  }
  if (signature?.provider !== "zoom" || valueAt(value, ["event"]) !== "endpoint.url_validation") return undefined
  const plainToken = String(valueAt(value, ["payload", "plainToken"]))
  const encryptedToken = createHmac("sha256", Redacted.value(signature.secret)).update(plainToken).digest("hex")
  return { body: { plainToken, encryptedToken } }
}
