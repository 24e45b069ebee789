import { isObject, type Json, type JsonObject } from "@tailrace/documents"
import type { FlowSpelling } from "@tailrace/pipeline"

/** Flow calls every kind of key `publicKey`. */
const SIGNATURE_NAMES = new Map([
  ["publicKey", "secret"],
  ["maxSignatureAge", "maxAge"],
  ["signatureHeader", "header"],
  ["signaturePrefix", "prefix"],
  ["signatureEncoding", "encoding"],
  ["signingStringTemplate", "template"],
])

/** Flow counts an age in seconds, and spells the hash as part of the algorithm. */
function signatureValue(name: string, value: Json): Json {
  if (name === "maxSignatureAge" && typeof value === "number") return `${value}s`
  return name === "algorithm" && typeof value === "string" ? value.toLowerCase().replace(/^hmac[-_]?/, "") : value
}

function translateSignature(options: JsonObject): JsonObject {
  const { signature } = options
  if (!isObject(signature)) return options
  if (signature.provider === "none") return { ...options, signature: null }
  const entries = Object.entries(signature).map(([name, value]) => {
    const ours = SIGNATURE_NAMES.get(name)
    // One that is given under both names keeps Flow's, and so is refused.
    return [ours === undefined || ours in signature ? name : ours, signatureValue(name, value)]
  })
  return { ...options, signature: Object.fromEntries(entries) }
}

export const FLOW_SPELLING: { config: FlowSpelling; resource: FlowSpelling } = {
  config: {
    renamed: { require_auth_token: "token", requireAuthToken: "token", signatureConfig: "signature" },
    translate: translateSignature,
  },
  resource: {
    // `stream` only names a binding, for Flow's discovery, which names it after its path.
    translate: ({ stream, ...rest }) =>
      translateSignature(
        typeof stream === "string" && stream.startsWith("/") && !rest.path ? { ...rest, path: stream } : rest,
      ),
  },
}
