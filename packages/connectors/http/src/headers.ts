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

/** The most telling first: WooCommerce sends `order.created` as its topic, and only `created` as its event. */
const NAMING_EVENT = [
  /^(?:ce-type|sentry-hook-resource|twitch-eventsub-subscription-type|x-goog-resource-state)$/,
  /(?:^|-)event-?(?:type|name|key)$/,
  /(?:^|-)topic$/,
  /(?:^|-)event$/,
]
const NAMES_EVENT = new RegExp(NAMING_EVENT.map(({ source }) => source).join("|"))

/** As Adyen's `Is-Test-Event`, which says yes or no. */
const FLAG = /^(?:true|false|)$/i

/** The kind of event, if a header names it. */
export function eventIn(stored: JsonObject): string | undefined {
  const names = Object.keys(stored).filter((name) => NAMES_EVENT.test(name) && !FLAG.test(String(stored[name])))
  const [best] = NAMING_EVENT.flatMap((pattern) => names.filter((name) => pattern.test(name)))
  return best === undefined ? undefined : String(stored[best])
}
