import { createHash, createVerify, generateKeyPairSync } from "node:crypto"
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { expect, onTestFinished, test } from "vitest"
import { GcsClient } from "../src/gcs-client.js"
import { explain } from "../src/gcs-errors.js"
import { ResumableUpload } from "../src/resumable-upload.js"

// The emulator has no tokens, and cannot stall or keep half of a part, so these stand in for Google.

async function serve(handle: (request: IncomingMessage, body: Buffer, response: ServerResponse) => unknown) {
  const server = createServer(async (request, response) => handle(request, await buffer(request), response))
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => void server.close().closeAllConnections())
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

type Fault = "stall" | "cut" | "half" | "lose answer" | number | undefined

const FILE = Buffer.from(Array.from({ length: 250 }, (_, index) => index))

/** Uploads `FILE` in parts of 100 bytes. Each request in turn meets one of the faults. */
async function upload(...faults: Array<Fault>) {
  const session = { stored: Buffer.alloc(0), isDone: false, ranges: [] as Array<string> }
  const url = await serve(({ headers }, body, response) => {
    const [, first, total] = /^bytes (?:(\d+)-\d+|\*)\/(\d+|\*)$/.exec(headers["content-range"] ?? "") ?? []
    session.ranges.push(String(headers["content-range"]).slice("bytes ".length))
    const fault = faults.shift()
    if (typeof fault === "number") return response.writeHead(fault).end()
    if (first !== undefined && Number(first) !== session.stored.length) return response.writeHead(400).end()
    const kept = fault === undefined || fault === "lose answer" ? body : body.subarray(0, body.length >> 1)
    session.stored = Buffer.concat([session.stored, kept])
    if (session.stored.length === Number(total)) {
      if (headers["x-goog-hash"] !== `md5=${createHash("md5").update(session.stored).digest("base64")}`)
        return response.writeHead(400).end()
      session.isDone = true
    }
    if (fault === "stall") return
    if (fault === "cut" || fault === "lose answer") return response.destroy()
    const range = session.stored.length > 0 ? { range: `bytes=0-${session.stored.length - 1}` } : {}
    return response.writeHead(session.isDone ? 200 : 308, range).end("{}")
  })
  const client = new GcsClient({ account: undefined, ...(faults.includes("stall") && { silenceMillis: 500 }) })
  const chunks = Readable.from([FILE.subarray(0, 30), FILE.subarray(30)])
  await new ResumableUpload(client, url, new AbortController().signal, 100).send(chunks)
  expect([session.isDone, session.stored]).toEqual([true, FILE])
  return session.ranges
}

test.each<[Array<Fault>, Array<string>]>([
  [[], ["0-99/*", "100-199/*", "200-249/250"]],
  [["half"], ["0-99/*", "50-99/*", "100-199/*", "200-249/250"]],
  [[503], ["0-99/*", "*/*", "0-99/*", "100-199/*", "200-249/250"]],
  [
    [undefined, "cut"],
    ["0-99/*", "100-199/*", "*/*", "150-199/*", "200-249/250"],
  ],
  [
    ["lose answer", undefined, undefined, "lose answer"],
    ["0-99/*", "*/*", "100-199/*", "200-249/250", "*/250"],
  ],
])("an upload that meets %j goes on from what the service has", async (faults, ranges) => {
  expect(await upload(...faults)).toEqual(ranges)
})

test("a part that stalls is given up, and continued", async () => {
  expect(await upload("stall")).toContain("50-99/*")
})

test("an upload that has expired starts again, and a taken name is not retried", async () => {
  expect(explain(await upload(410).catch((error: unknown) => error), "file", "me")._tag).toBe("Transient")
  await expect(upload(undefined, undefined, 412)).rejects.toMatchObject({ status: 412 })
})

test("a token is fetched once with a signed claim, and a revoked key has its remedy", async () => {
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 })
  const account = {
    client_email: "me@example.test",
    private_key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  }
  const seen: Array<unknown> = []
  const url = await serve(({ url, headers }, body, response) => {
    if (url === "/revoked") return response.writeHead(400).end('{"error":"invalid_grant","error_description":"No."}')
    if (url !== "/token") return response.end(String(seen.push(headers.authorization)))
    const [header, claims = "", signature = ""] = String(new URLSearchParams(String(body)).get("assertion")).split(".")
    const isSigned = createVerify("RSA-SHA256").update(`${header}.${claims}`).verify(publicKey, signature, "base64url")
    seen.push({ isSigned, ...JSON.parse(Buffer.from(claims, "base64url").toString()) })
    return response.end('{"access_token":"t1","expires_in":3600}')
  })
  const client = new GcsClient({ account, tokenEndpoint: `${url}/token` })
  for (const _ of [1, 2]) await client.send({ method: "GET", url })
  expect(seen).toMatchObject([
    { isSigned: true, iss: account.client_email, aud: `${url}/token` },
    "Bearer t1",
    "Bearer t1",
  ])
  for (const key of [account.private_key, "damaged"]) {
    const refused = new GcsClient({ account: { ...account, private_key: key }, tokenEndpoint: `${url}/revoked` })
    const error = await refused.send({ method: "GET", url }).catch((error: unknown) => error)
    expect(explain(error, "file", "me")).toMatchObject({ _tag: "Blocked", remedy: expect.stringContaining("revoked") })
  }
})
