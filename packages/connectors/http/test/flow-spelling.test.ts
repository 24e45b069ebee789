import { expect, test } from "vitest"
import { FLOW_SPELLING } from "../src/flow-spelling.js"

test.each(["config", "resource"])("a %s's signature may be spelled as Flow does", (part) => {
  const translated = (signature) => FLOW_SPELLING[part].translate({ signature }).signature
  const flows = {
    ...{ provider: "custom", publicKey: "k", algorithm: "HMAC-SHA256", maxSignatureAge: 60, signatureHeader: "X-Sig" },
    ...{ signaturePrefix: "s=", signatureEncoding: "hex", signingStringTemplate: "{PAYLOAD}" },
  }
  const ours = {
    ...{ provider: "custom", secret: "k", algorithm: "sha256", maxAge: "60s", header: "X-Sig" },
    ...{ prefix: "s=", encoding: "hex", template: "{PAYLOAD}" },
  }
  expect([translated(flows), translated(ours), translated({ provider: "none" })]).toEqual([ours, ours, null])
  expect(translated({ secret: "a", publicKey: "b" })).toEqual({ secret: "a", publicKey: "b" })
})
