import type { IncomingHttpHeaders } from "node:http"
import { type JsonObject, type MutableObject, setOwn } from "@tailrace/documents"

/** A key that says what a request is about, as `X-Event-Key` does, is no credential. */
const DESCRIBING = "event|idempotency|dedup|deduplication|routing|partition|ordering|message|topic|issue|project"

const UNSTORED = new RegExp(
  `^(?:content-type|accept)$|auth(?!or\\b)|cookie|token|secret|passw|credential|session|jwt|signature|hmac|(?<!(?:${DESCRIBING})-?)key\\b`,
)

/** The headers that are kept with a document: all but credentials, and the `signatureHeader`. */
export function storedHeaders(headers: IncomingHttpHeaders, signatureHeader: string | undefined): JsonObject {
  const kept: MutableObject = {}
  for (const name in headers) {
    if (name !== signatureHeader && !UNSTORED.test(name)) setOwn(kept, name, String(headers[name]))
  }
  return kept
}

/** As in `X-GitHub-Event`, `X-Event-Key`, `X-Shopify-Topic` or CloudEvents' `ce-type`. */
const NAMES_EVENT =
  /(?:^|-)(?:event(?:-?(?:type|name|key))?|topic)$|^(?:ce-type|sentry-hook-resource|twitch-eventsub-subscription-type|x-goog-resource-state)$/

/** The kind of event, if a header names it. */
export function eventIn(stored: JsonObject): string | undefined {
  for (const name in stored) if (NAMES_EVENT.test(name)) return String(stored[name])
  return undefined
}
