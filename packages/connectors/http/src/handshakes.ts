import { createHmac } from "node:crypto"
import { type JsonObject, valueAt } from "@tailrace/documents"
import * as Redacted from "effect/Redacted"
import type { SignatureConfig } from "./config.js"
import type { Payload } from "./payload.js"

/** The answer that a provider wants before it sends any event, if this request, whose signature holds, asks for one. */
export function handshake(
  signature: SignatureConfig | undefined,
  { values: [value = null] }: Payload,
): JsonObject | undefined {
  if (signature?.provider === "slack" && valueAt(value, ["type"]) === "url_verification") {
    return { challenge: valueAt(value, ["challenge"]) ?? null }
  }
  if (signature?.provider !== "zoom" || valueAt(value, ["event"]) !== "endpoint.url_validation") return undefined
  const plainToken = String(valueAt(value, ["payload", "plainToken"]))
  return {
    plainToken,
    encryptedToken: createHmac("sha256", Redacted.value(signature.secret)).update(plainToken).digest("hex"),
  }
}
