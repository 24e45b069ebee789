import { createHmac, generateKeyPairSync, sign } from "node:crypto"
import { Redacted } from "effect"
import { expect, test } from "vitest"
import { pathsFault, Router } from "../src/routes.js"
import { verifierFor } from "../src/signatures.js"

const BODY = '{"test": 2432232314}'
const TIME = 1614265330
const hmac = (text, encoding = "hex", hash = "sha256") => createHmac(hash, "hush").update(text).digest(encoding)
const keys = generateKeyPairSync("ec", { namedCurve: "P-256" })
const edwards = generateKeyPairSync("ed25519")

test.each([
  [{ provider: "github" }, false, { "x-hub-signature-256": `sha256=${hmac(BODY)}` }],
  [{ provider: "shopify" }, false, { "x-shopify-hmac-sha256": hmac(BODY, "base64") }],
  [
    { provider: "stripe" },
    true,
    { "stripe-signature": `t=${TIME},v1=${hmac("old")},v1=${hmac(`${TIME}.${BODY}`)},v0=00` },
  ],
  [
    { provider: "slack" },
    true,
    { "x-slack-request-timestamp": `${TIME}`, "x-slack-signature": `v0=${hmac(`v0:${TIME}:${BODY}`)}` },
  ],
  [
    { provider: "zoom" },
    true,
    { "x-zm-request-timestamp": `${TIME}`, "x-zm-signature": `v0=${hmac(`v0:${TIME}:${BODY}`)}` },
  ],
  [{ provider: "knock" }, true, { "x-knock-signature": `t=${TIME}000,s=${hmac(`${TIME}000.${BODY}`, "base64")}` }],
  // The example that Standard Webhooks publishes.
  [
    { provider: "standard", secret: "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw" },
    true,
    {
      "webhook-id": "msg_p5jXN8AQM9LWM0D4loKWxJek",
      "webhook-timestamp": `${TIME}`,
      "webhook-signature": "v1,AAAA v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
    },
  ],
  [
    {
      provider: "standard",
      secret: `whpk_${Buffer.from(edwards.publicKey.export({ format: "jwk" }).x, "base64url").toString("base64")}`,
    },
    true,
    {
      "webhook-id": "m",
      "webhook-timestamp": `${TIME}`,
      "webhook-signature": `v1,AAAA v1a,${sign(null, Buffer.from(`m.${TIME}.${BODY}`), edwards.privateKey).toString("base64")}`,
    },
  ],
  [
    { provider: "twilio", secret: keys.publicKey.export({ type: "spki", format: "der" }).toString("base64") },
    true,
    {
      "x-twilio-email-event-webhook-timestamp": `${TIME}`,
      "x-twilio-email-event-webhook-signature": sign("sha256", Buffer.from(TIME + BODY), keys.privateKey).toString(
        "base64",
      ),
    },
  ],
  [
    {
      provider: "custom",
      algorithm: "sha512",
      header: "X-Sig",
      prefix: "s=",
      timestampHeader: "X-At",
      template: "{PAYLOAD}|{TIMESTAMP}",
    },
    true,
    { "x-at": "2021-02-25T15:02:10Z", "x-sig": `s=${hmac(`${BODY}|2021-02-25T15:02:10Z`, "hex", "sha512")}` },
  ],
])("$provider takes only what was signed", ({ secret = "hush", ...config }, isTimed, headers) => {
  const verify = verifierFor({ ...config, secret: Redacted.make(secret), maxAge: "5m" })
  const check = (given, body, age) => () => verify(given, Buffer.from(body), (TIME + age) * 1000)
  expect(check(headers, BODY, 300)).not.toThrow()
  expect(check(headers, `${BODY} `, 0)).toThrow("does not match")
  expect(check({}, BODY, 0)).toThrow("has no")
  for (const name of Object.keys(headers)) expect(check({ ...headers, [name]: "1" }, BODY, 0)).toThrow()
  for (const age of isTimed ? [301, -301] : []) expect(check(headers, BODY, age)).toThrow("5m from now")
})

test("paths conflict unless one is the more exact, which then wins", () => {
  for (const paths of [["/{a}", "/{b}"], ["/x", "/x/"], ["/{a}/x", "/y/{b}"], ["/x{a}"], ["/{a}/{a}"], ["/x?y"]]) {
    expect(pathsFault(paths)).toContain(paths.at(-1))
  }
  const paths = ["/{a}/{b}", "/x/{b}", "/x/y", "/x"]
  expect(pathsFault(paths)).toBeUndefined()
  const router = new Router(paths.map((path) => ({ path })))
  expect(router.find("/x/a%2Fb")).toEqual({ route: { path: "/x/{b}" }, parameters: { b: "a/b" } })
  expect(router.find("/x/y/")?.route.path).toBe("/x/y")
  expect(router.find("/x/y/z")).toBeUndefined()
})

test.each([
  ["whpk_AAAA", "no ed25519 public key"],
  ["whsk_AAAA", "private key"],
])("the key %s is refused before any request", (secret, message) => {
  expect(() => verifierFor({ provider: "standard", secret: Redacted.make(secret), maxAge: "5m" })).toThrow(message)
})
