import { createHmac, createPublicKey, timingSafeEqual, verify } from "node:crypto"
import type { IncomingHttpHeaders } from "node:http"
import { Blocked, millisOf, tokenMatcher } from "@tailrace/pipeline"
import * as Redacted from "effect/Redacted"
import type { SignatureConfig } from "./config.js"
import { Refusal } from "./refusal.js"

/** What a request says of itself. */
interface Claim {
  /** Several, while a secret is being replaced. */
  readonly signatures: ReadonlyArray<string>
  /** Left out by schemes that sign none. */
  readonly timestamp?: string
  /** What is signed ahead of the body, and behind it. */
  readonly before?: string
  readonly after?: string
}

interface Scheme {
  readonly encoding: "hex" | "base64"
  claim(header: (name: string) => string): Claim
}

/** The values in a list such as `t=1,v1=abc` that have this prefix. */
const prefixed = (list: string, prefix: string): Array<string> =>
  list.split(/[, ](?<!v1a?,)\s*/).flatMap((item) => (item.startsWith(prefix) ? [item.slice(prefix.length)] : []))

const timeAndSignatures =
  (name: string, prefix: string): Scheme["claim"] =>
  (header) => {
    const [timestamp = ""] = prefixed(header(name), "t=")
    return { signatures: prefixed(header(name), prefix), timestamp, before: `${timestamp}.` }
  }

const versionZero =
  (vendor: string): Scheme["claim"] =>
  (header) => {
    const timestamp = header(`x-${vendor}-request-timestamp`)
    return { signatures: prefixed(header(`x-${vendor}-signature`), "v0="), timestamp, before: `v0:${timestamp}:` }
  }

const SCHEMES: Readonly<Record<Exclude<SignatureConfig["provider"], "custom">, Scheme>> = {
  github: { encoding: "hex", claim: (header) => ({ signatures: prefixed(header("x-hub-signature-256"), "sha256=") }) },
  shopify: { encoding: "base64", claim: (header) => ({ signatures: [header("x-shopify-hmac-sha256")] }) },
  stripe: { encoding: "hex", claim: timeAndSignatures("stripe-signature", "v1=") },
  knock: { encoding: "base64", claim: timeAndSignatures("x-knock-signature", "s=") },
  slack: { encoding: "hex", claim: versionZero("slack") },
  zoom: { encoding: "hex", claim: versionZero("zm") },
  standard: {
    encoding: "base64",
    claim: (header) => {
      const [id, timestamp = "", list = ""] = ["id", "timestamp", "signature"].map(
        (name) => header(`webhook-${name}`) || header(`svix-${name}`),
      )
      return {
        signatures: [...prefixed(list, "v1,"), ...prefixed(list, "v1a,")],
        timestamp,
        before: `${id}.${timestamp}.`,
      }
    },
  },
  twilio: {
    encoding: "base64",
    claim: (header) => {
      const timestamp = header("x-twilio-email-event-webhook-timestamp")
      return { signatures: [header("x-twilio-email-event-webhook-signature")], timestamp, before: timestamp }
    },
  },
}

function customScheme(config: SignatureConfig): Scheme {
  const { header: signatureHeader = "", prefix = "", timestampHeader, template = "{PAYLOAD}" } = config
  return {
    encoding: config.encoding ?? "hex",
    claim: (header) => {
      const timestamp = header(timestampHeader ?? "")
      const [before = "", after = ""] = template
        .split("{PAYLOAD}")
        .map((part) => part.split("{TIMESTAMP}").join(timestamp))
      const given = header(signatureHeader)
      const signatures = given.startsWith(prefix) ? [given.slice(prefix.length)] : []
      return { signatures, before, after, ...(timestampHeader === undefined ? {} : { timestamp }) }
    },
  }
}

/** A sender signs with a few keys at most, and each check by a public key reads the whole body. */
const MAX_SIGNATURES = 16

/** Checks a request's signature on its body as it was sent. Throws a `Refusal`. */
export type Verifier = (headers: IncomingHttpHeaders, body: Buffer, now: number) => void

export function verifierFor(config: SignatureConfig): Verifier {
  const { provider, maxAge } = config
  const maxMillis = millisOf(maxAge)
  const { encoding, claim } = provider === "custom" ? customScheme(config) : SCHEMES[provider]
  const checkerOf = checkerFor(config)
  return (headers, body, now) => {
    const {
      signatures,
      timestamp,
      before = "",
      after = "",
    } = claim((name) => String(headers[name.toLowerCase()] ?? ""))
    if (!signatures.some((signature) => signature !== ""))
      throw new Refusal(401, `the request has no ${provider} signature`)
    const isRight = checkerOf([Buffer.from(before), body, Buffer.from(after)])
    if (!signatures.slice(0, MAX_SIGNATURES).some((signature) => isRight(Buffer.from(signature, encoding)))) {
      throw new Refusal(401, "the signature does not match")
    }
    if (timestamp !== undefined && !(Math.abs(now - timeOf(timestamp)) <= maxMillis)) {
      throw new Refusal(401, `the signature's timestamp is more than ${maxAge} from now`)
    }
  }
}

const timeOf = (text: string): number =>
  /^\d+$/.test(text) ? Number(text) * (text.length > 11 ? 1 : 1000) : Date.parse(text)

type Checker = (signed: ReadonlyArray<Buffer>) => (signature: Buffer) => boolean

function checkerFor(config: SignatureConfig): Checker {
  const text = Redacted.value(config.secret)
  if (config.provider === "twilio") return byPublicKey(text)
  if (config.provider !== "standard") return bySecret(config)
  if (text.startsWith("whsk_"))
    throw badSecret("it is the sender's private key, where the public one, whpk_, is needed")
  return text.startsWith("whpk_") ? byEd25519(Buffer.from(text.slice("whpk_".length), "base64")) : bySecret(config)
}

/** Standard Webhooks' `v1a`. Its public key is the 32 bytes alone. */
function byEd25519(bytes: Buffer): Checker {
  if (bytes.length !== 32) throw badSecret("it is no ed25519 public key, which has 32 bytes")
  const key = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x: bytes.toString("base64url") }, format: "jwk" })
  return (signed) => {
    const message = Buffer.concat(signed)
    return (signature) => signature.length === 64 && verify(null, message, key, signature)
  }
}

function bySecret({ provider, secret, algorithm = "sha256" }: SignatureConfig): Checker {
  const text = Redacted.value(secret)
  const key = provider === "standard" ? Buffer.from(text.replace(/^whsec_/, ""), "base64") : Buffer.from(text)
  if (key.length === 0) throw badSecret("it is not base64")
  return (signed) => {
    const expected = signed.reduce((hmac, part) => hmac.update(part), createHmac(algorithm, key)).digest()
    return (signature) => signature.length === expected.length && timingSafeEqual(signature, expected)
  }
}

function byPublicKey(text: string): Checker {
  try {
    const key = createPublicKey(
      text.includes("-----") ? text : { key: Buffer.from(text, "base64"), format: "der", type: "spki" },
    )
    return (signed) => (signature) => verify("sha256", Buffer.concat(signed), key, signature)
  } catch {
    throw badSecret("it is no public key")
  }
}

const badSecret = (message: string): Blocked =>
  new Blocked({ place: "signature.secret", message, remedy: "Copy it again from the provider's settings." })

export function tokenChecker(token: string): (authorization: string | undefined) => boolean {
  const matches = tokenMatcher(token)
  return (authorization = "") => matches(/^bearer +(.*)$/i.exec(authorization)?.[1] ?? "")
}
