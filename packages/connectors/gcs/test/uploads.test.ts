import { createHash, createVerify, generateKeyPairSync } from "node:crypto"
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { PassThrough, Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { expect, onTestFinished, test, vi } from "vitest"
import { companyProxy } from "../../../../test/support/http-proxy.js"
import { gcsClient } from "../src/gcs-client.js"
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
  const client = await gcsClient({
    endpoint: url,
    bucket: "b",
    account: undefined,
    ...(faults.includes("stall") && { silenceMillis: 500 }),
  })
  const chunks = Readable.from([FILE.subarray(0, 30), FILE.subarray(30)])
  await new ResumableUpload(client, "file", url, new AbortController().signal, 100).send(chunks)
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
  [
    [undefined, "cut", 503],
    ["0-99/*", "100-199/*", "*/*", "*/*", "150-199/*", "200-249/250"],
  ],
  [
    [undefined, undefined, "half"],
    ["0-99/*", "100-199/*", "200-249/250", "225-249/250"],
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

test.each([0, 1, 2])("a refusal after %i parts fails the upload", async (parts) => {
  await expect(upload(...Array<Fault>(parts).fill(undefined), 403)).rejects.toMatchObject({ status: 403 })
})

test.each(["its source fails", "the task stops"])("an upload is left unfinished when %s", async (cause) => {
  const [stop, source, ranges] = [new AbortController(), new PassThrough(), [] as Array<unknown>]
  const url = await serve(({ headers }, _, response) => {
    ranges.push(headers["content-range"])
    if (cause === "the task stops") return stop.abort(new Error(cause))
    source.destroy(new Error(cause))
    return response.writeHead(308, { range: "bytes=0-99" }).end()
  })
  const client = await gcsClient({ endpoint: url, bucket: "b", account: undefined })
  source.write(FILE.subarray(0, 150))
  await expect(new ResumableUpload(client, "file", url, stop.signal, 100).send(source)).rejects.toThrow(cause)
  expect(ranges).toEqual(["bytes 0-99/*"])
})

const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 })
const account = {
  client_email: "me@example.test",
  private_key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
}

test("a token is fetched once with a signed claim, and a revoked key has its remedy", async () => {
  const seen: Array<unknown> = []
  const url = await serve(({ url, headers }, body, response) => {
    if (url === "/revoked") return response.writeHead(400).end('{"error":"invalid_grant","error_description":"No."}')
    if (url !== "/token") return response.end(String(seen.push(headers.authorization)))
    const [header, claims = "", signature = ""] = String(new URLSearchParams(String(body)).get("assertion")).split(".")
    const isSigned = createVerify("RSA-SHA256").update(`${header}.${claims}`).verify(publicKey, signature, "base64url")
    seen.push({ isSigned, ...JSON.parse(Buffer.from(claims, "base64url").toString()) })
    return response.end('{"access_token":"t1","expires_in":3600}')
  })
  const client = await gcsClient({ endpoint: url, bucket: "b", account, tokenEndpoint: `${url}/token` })
  for (const _ of [1, 2]) await client.file("file").getMetadata()
  expect(seen).toMatchObject([
    { isSigned: true, iss: account.client_email, aud: `${url}/token` },
    "Bearer t1",
    "Bearer t1",
  ])
  for (const key of [account.private_key, "damaged"]) {
    const refused = await gcsClient({
      endpoint: url,
      bucket: "b",
      account: { ...account, private_key: key },
      tokenEndpoint: `${url}/revoked`,
    })
    const error = await refused
      .file("file")
      .getMetadata()
      .catch((error: unknown) => error)
    expect(explain(error, "file", "me")).toMatchObject({ _tag: "Blocked", remedy: expect.stringContaining("revoked") })
  }
})

/** Makes one request of each kind, after that for a token. It gives each one's method and credentials. */
async function requestEachKind() {
  const seen: Array<string> = []
  const url = await serve(({ method, headers }, _, response) => {
    seen.push(`${method} ${headers.authorization ?? "anonymous"}`)
    response.writeHead(200, { location: `${url}/upload` }).end('{"access_token":"t1","expires_in":3600}')
  })
  const client = await gcsClient({ endpoint: url, bucket: "b", account, tokenEndpoint: `${url}/token` })
  await client.bucket.getFiles({ autoPaginate: false })
  await client.file("file").save(FILE, { resumable: false, validation: false })
  const [uri] = await client.file("file").createResumableUpload()
  await new ResumableUpload(client, "file", uri, new AbortController().signal).send(Readable.from([FILE]))
  return seen
}

test("every kind of request goes through the proxy, unless a range exempts its host", async () => {
  const { seen } = await companyProxy()
  vi.stubEnv("STORAGE_EMULATOR_HOST", "http://127.0.0.1:1")
  const requests = ["POST anonymous", "GET Bearer t1", "POST Bearer t1", "POST Bearer t1", "PUT anonymous"]
  expect(await requestEachKind()).toEqual(requests)
  expect(seen.splice(0).map((request) => request.split(" ")[0])).toEqual(["POST", "GET", "POST", "POST", "PUT"])
  vi.stubEnv("NO_PROXY", "127.0.0.0/8")
  expect([await requestEachKind(), seen]).toEqual([requests, []])
})

test("a proxy's URL that is not valid stops the task", async () => {
  await companyProxy()
  vi.stubEnv("HTTP_PROXY", "ftp://127.0.0.1:1")
  const error = await requestEachKind().catch((error: unknown) => error)
  expect(explain(error, "file", "me")).toMatchObject({ _tag: "Blocked", message: "HTTP_PROXY is not a proxy's URL" })
})

test("an upload in one request is given up when it stalls or the task stops, and is not repeated", async () => {
  const stop = new AbortController()
  let requests = 0
  const endpoint = await serve(() => ++requests === 1 && stop.abort(new Error("stopped")))
  const save = async (options: { silenceMillis?: number }, signal?: AbortSignal) =>
    (await gcsClient({ endpoint, bucket: "b", account: undefined, ...options }))
      .file("file", signal)
      .save(FILE, { resumable: false, validation: false, preconditionOpts: { ifGenerationMatch: 0 } })
  await expect(save({}, stop.signal)).rejects.toThrow("stopped")
  await expect(save({ silenceMillis: 500 })).rejects.toThrow("no progress")
  expect(requests).toBe(2)
})
