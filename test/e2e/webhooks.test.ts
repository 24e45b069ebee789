import { createHmac } from "node:crypto"
import { once } from "node:events"
import { readdirSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib"
import { Schema } from "effect"
import { Collection } from "tailrace"
import { Http } from "tailrace/http"
import { Sqlite } from "tailrace/sqlite"
import { expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { startRunning } from "../support/running.js"
import { runSqlite } from "../support/sqlite-file.js"

const events = Http.collection("events")
const strict = Collection.make("strict", { schema: Schema.Struct({ id: Schema.Int }), key: ["id"] })

async function listen(options, { data = directory(), more = [] } = {}) {
  const running = startRunning(data, Http.capture("in", { listen: "0", paths: { "/e": events }, ...options }), ...more)
  const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(running.logs.join())[0])
  const post = async (path, body, headers = {}, method = "POST") => {
    const response = await fetch(url + path, { method, body, headers })
    return {
      status: response.status,
      ...(await response.json()),
      retryAfter: response.headers.get("retry-after") ?? undefined,
    }
  }
  const stored = async (name = "events") =>
    (await cli("read", name, "--data-dir", data)).stdout.split("\n").filter(Boolean)
  const socket = async (sent) => {
    const opened = connect(Number(new URL(url).port), "127.0.0.1")
    onTestFinished(() => void opened.destroy())
    await once(opened, "connect")
    opened.write(sent)
    return opened
  }
  return { ...running, url, data, post, stored, socket }
}

const FORM = { "content-type": "application/x-www-form-urlencoded" }

test("a document gets its request under _meta, but no credential", async () => {
  const { post, stored } = await listen({
    token: "hush",
    paths: { "/shop/{shop}": { target: events, idFromHeader: "X-Id" } },
  })
  const headers = { authorization: "Bearer hush", "x-id": "7", cookie: "hush", "x-api-key": "hush", "x-kind": "order" }
  expect(
    await post("/shop/a%20b?q=1&q=2&r=%C3%A9", '[{"n":9007199254740993,"_meta":{"own":1}}]', headers, "PUT"),
  ).toEqual({ status: 200, published: 1 })
  expect(await post("/shop/a", "{}", { ...headers, authorization: "Bearer hus" })).toMatchObject({ status: 401 })
  expect(await post("/shop/a", "{}", { "x-id": "8" })).toMatchObject({ status: 401 })
  expect(await post("/shop/a", "{}", { authorization: "Bearer hush" })).toMatchObject({
    status: 400,
    error: "the header X-Id is missing",
  })
  const [line, ...others] = await stored()
  expect(others).toEqual([])
  expect(line).toContain('"n":9007199254740993')
  expect(line).not.toContain("hush")
  expect(JSON.parse(line)._meta).toMatchObject({
    own: 1,
    webhookId: "7/0",
    reqPath: "/shop/{shop}",
    path: "/shop/a%20b",
    pathParams: { shop: "a b" },
    query: { q: ["1", "2"], r: "é" },
    headers: { "x-kind": "order" },
  })
})

test("headers that describe an event are kept, and one of them names it", async () => {
  const { post, stored } = await listen()
  const kept = { "x-event-key": "pullrequest:rejected", "x-commit-author": "ann", "ce-partitionkey": "7" }
  await post("/e", "{}", { ...kept, "x-webhook-key": "hush", "x-auth": "hush" })
  const [line] = await stored()
  expect(JSON.parse(line)._meta).toMatchObject({ event: "pullrequest:rejected", headers: kept })
  expect(line).not.toContain("hush")
})

test("the most telling header names the event, and a flag names none", async () => {
  const { post, stored } = await listen()
  await post("/e", "{}", { "x-wc-webhook-event": "created", "x-wc-webhook-topic": "order.created" })
  await post("/e", "{}", { topic: "orders", "ce-type": "order.paid" })
  await post("/e", "{}", { "is-test-event": "true" })
  expect((await stored()).map((line) => JSON.parse(line)._meta.event)).toEqual([
    "order.created",
    "order.paid",
    undefined,
  ])
})

test("an event that is all headers is stored, and any other empty request is refused", async () => {
  const { url, stored } = await listen()
  const send = async (headers) => (await fetch(`${url}/e`, { method: "POST", headers })).status
  const changed = { "x-goog-resource-state": "update", "x-goog-resource-id": "r1" }
  expect([await send(changed), await send({ "ce-type": "door.opened" }), await send({})]).toEqual([200, 200, 400])
  expect((await stored()).map((line) => JSON.parse(line)._meta)).toMatchObject([
    { event: "update", headers: changed },
    { event: "door.opened" },
  ])
})

test("a form is decoded in its charset", async () => {
  const { post, stored } = await listen()
  const forms = [
    ["v=K%F6ln+%80", "; charset=windows-1252", "Köln €"],
    [Buffer.from("v=Köln", "latin1"), '; charset="ISO-8859-1"', "Köln"],
    ["v=%83e%83X%83g", "; charset=Shift_JIS", "テスト"],
    ["charset=windows-1252&v=K%F6ln", "", "Köln"],
    ["charset=latin1&v=%EF%BB%BFK%C3%B6ln", "", "\ufeffKöln"],
  ]
  for (const [body, charset] of forms) await post("/e", body, { "content-type": FORM["content-type"] + charset })
  expect((await stored()).map((line) => JSON.parse(line).v)).toEqual(forms.map(([, , text]) => text))
})

test("each sender's check of the URL gets its answer, and only one with a body is stored", async () => {
  const { url, stored } = await listen({ token: "hush", verifyToken: "agreed" })
  const authorization = "Bearer hush"
  const posted = (body, headers) => ({ method: "POST", body, headers: { authorization, ...headers } })
  for (const [query, request, expected] of [
    ["", { method: "HEAD" }, { status: 200 }],
    ["", {}, { status: 200 }],
    ["", { headers: { "x-okta-verification-challenge": "c" } }, { text: '{"verification":"c"}' }],
    [
      "?challenge=<b>",
      {},
      { text: "<b>", "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" },
    ],
    ["?hub.challenge=c&hub.verify_token=agreed", {}, { status: 200, text: "c" }],
    ["?hub.challenge=c&hub.verify_token=other", {}, { status: 401 }],
    [
      "",
      { method: "OPTIONS", headers: { "webhook-request-origin": "a.test" } },
      { "webhook-allowed-origin": "a.test" },
    ],
    ["?validationToken=a+b", posted(""), { status: 200, text: "a b" }],
    ["?validationToken=a+b", { method: "POST" }, { status: 401 }],
    ["", posted("", { "x-hook-secret": "s" }), { status: 200, "x-hook-secret": "s" }],
    ["", posted('{"challenge":"c"}'), { text: '{"challenge":"c"}' }],
    [
      "",
      posted('[{"data":{"validationCode":"c"}}]', { "aeg-event-type": "SubscriptionValidation" }),
      { text: '{"validationResponse":"c"}' },
    ],
  ]) {
    const response = await fetch(`${url}/e${query}`, request)
    const answer = { status: response.status, text: await response.text(), ...Object.fromEntries(response.headers) }
    expect(answer, JSON.stringify([query, request])).toMatchObject(expected)
  }
  expect(await stored()).toHaveLength(2)
})

test.each([
  [{}, "timeout=620"],
  [{ idleTimeout: "2m" }, "timeout=120"],
])("an idle connection outlasts a load balancer's: %j", async (options, expected) => {
  expect((await fetch(`${(await listen(options)).url}/health`)).headers.get("keep-alive")).toBe(expected)
})

test("every kind of body is taken, and a schemaless one gets columns", async () => {
  const path = join(directory(), "out.db")
  const { post, socket } = await listen({}, { more: [Sqlite.materialize("out", { path, tables: { events } })] })
  const bodies = [
    ['{"v":"a"}\r\n\r\n{"v":"b"}\n'],
    ['\ufeff{\n"v":"c"\n}', FORM],
    ["v=d+%26", FORM],
    [`payload=${encodeURIComponent('{"v":"e"}')}`, FORM],
    [gzipSync('{"v":"f"}'), { "content-encoding": "gzip" }],
    [deflateSync('{"v":"g"}'), { "content-encoding": "deflate" }],
    [deflateRawSync('{"v":"h"}'), { "content-encoding": "deflate" }],
    [brotliCompressSync('{"v":"i"}'), { "content-encoding": "br" }],
    [Buffer.from('{"v":"é"}', "latin1"), { "content-type": "application/json; charset=ISO-8859-1" }],
  ]
  for (const [body, headers] of bodies) expect(await post("/e", body, headers)).toMatchObject({ status: 200 })
  await socket(
    'POST /e HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 9\r\n\r\n{"v":"j"}',
  )
  await eventually(() => expect(runSqlite(path, "SELECT v FROM events ORDER BY v").join("")).toBe("abcd &efghijé"))
})

test("a bad request is refused whole, with its place, and the capture goes on", async () => {
  const { post, stored, logs, url } = await listen({ maxBodyBytes: 2000, paths: { "/s": strict, "/e": events } })
  for (const [expected, ...request] of [
    [{ status: 400, place: "item 1, /id" }, "/s", '[{"id":1},{"id":"x"}]'],
    [{ status: 400, place: "line 3, column 7" }, "/s", '{"id":1}\n\n{"id":x}'],
    [{ status: 400, place: "line 2, column 8" }, "/s", '{\n"id":1,}'],
    [{ status: 400, place: "item 0" }, "/e", "[1]"],
    [{ status: 400, place: "/_meta" }, "/e", '{"_meta":1}'],
    [{ status: 400 }, "/e", ""],
    [{ status: 400 }, "/e", `${'{"a":'.repeat(200)}1${"}".repeat(200)}`],
    [{ status: 400 }, "/e", Buffer.from('{"v":"é"}', "latin1")],
    [{ status: 400 }, "/e", "v=%E9", FORM],
    [{ status: 400 }, "/e", "{}", { "content-encoding": "gzip" }],
    [{ status: 415 }, "/e", "{}", { "content-encoding": "zstd" }],
    [{ status: 413 }, "/e", `{}${" ".repeat(2000)}`],
    [{ status: 413 }, "/e", gzipSync(`{}${" ".repeat(1e6)}`), { "content-encoding": "gzip" }],
    [{ status: 404 }, "/other", "{}"],
    [{ status: 405 }, "/e", "{}", {}, "DELETE"],
  ]) {
    expect(await post(...request), String(request)).toMatchObject(expected)
  }
  await post("/s", '{"id":2}')
  expect([(await stored("strict")).map((line) => JSON.parse(line).id), await stored()]).toEqual([[2], []])
  expect(logs.join()).toContain("answered 400 on /s: the body is not valid JSON")
  expect(await (await fetch(`${url}/health`)).json()).toMatchObject({ accepted: 1, refused: { 400: 10, 413: 2 } })
})

test("signatures cover the bytes as sent, and a redelivery is dropped, after a restart too", async () => {
  const paths = {
    "/github": { target: events, signature: { provider: "github", secret: "hush" } },
    "/slack": { target: Http.collection("slack"), signature: { provider: "slack", secret: "hush" } },
    "/s": { target: strict, idFromField: "id" },
  }
  const hmac = (signed) => createHmac("sha256", "hush").update(signed).digest("hex")
  const signed = (body, id) => [
    "/github",
    body,
    { ...FORM, "x-hub-signature-256": `sha256=${hmac(body)}`, "x-github-delivery": id },
  ]
  const first = await listen({ paths })
  const both = signed('[{"n":1},\r\n{"n":2}]', "a")
  const answers = await Promise.all(Array.from({ length: 5 }, () => first.post(...both)))
  expect(answers.map(({ published }) => published).sort()).toEqual([0, 0, 0, 0, 2])
  expect(await first.post(...signed("payload=%7B%7D", "b"))).toEqual({ status: 200, published: 1 })
  expect(await first.post("/github", '[{"n":1},\n{"n":2}]', both[2])).toMatchObject({ status: 401 })
  expect(await first.post("/s", '[{"id":1},{"id":2},{"id":1}]')).toMatchObject({ published: 2 })
  const [greeting, now] = ['{"type":"url_verification","challenge":"c"}', Math.floor(Date.now() / 1000)]
  const slack = { "x-slack-request-timestamp": now, "x-slack-signature": `v0=${hmac(`v0:${now}:${greeting}`)}` }
  expect(await first.post("/slack", greeting, slack)).toEqual({ status: 200, challenge: "c" })
  await first.stop()

  const second = await listen({ paths }, { data: first.data })
  expect(await second.post(...both)).toEqual({ status: 200, published: 0 })
  expect(await second.post("/s", '[{"id":2},{"id":3}]')).toMatchObject({ published: 1 })
  expect(await second.stored()).toHaveLength(3)
})

test("a write that fails gets 503, and its id is not taken for seen", async () => {
  const options = { paths: { "/e": { target: events, idFromField: "id" } } }
  const first = await listen(options)
  const shard = join(
    first.data,
    "shards",
    readdirSync(join(first.data, "shards")).find((name) => name.endsWith(".db")),
  )
  const tables = runSqlite(
    shard,
    "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'",
  ).flat()
  for (const table of tables)
    runSqlite(shard, `CREATE TRIGGER no_${table} BEFORE INSERT ON ${table} BEGIN SELECT RAISE(FAIL, 'full'); END`)
  expect(await first.post("/e", '{"id":1}')).toMatchObject({ status: 503, retryAfter: "1" })
  await first.stop()
  for (const table of tables) runSqlite(shard, `DROP TRIGGER no_${table}`)
  expect(await (await listen(options, { data: first.data })).post("/e", '{"id":1}')).toEqual({
    status: 200,
    published: 1,
  })
})

const UNFINISHED = `POST /e HTTP/1.1\r\nHost: x\r\nContent-Length: 9000\r\n\r\n${" ".repeat(8000)}`

test("overload gets 503 until there is room again", async () => {
  const { post, socket } = await listen({ maxPendingBytes: 12_000 })
  const hog = await socket(UNFINISHED)
  await eventually(async () => expect(await post("/e", "[]")).toMatchObject({ status: 503, retryAfter: "1" }))
  hog.destroy()
  await eventually(async () => expect(await post("/e", "[]")).toMatchObject({ status: 200 }))
})

test("a slow sender times out", async () => {
  const { socket, stored } = await listen({ requestTimeout: "100ms" })
  expect(await text(await socket(UNFINISHED))).toMatch(/^HTTP\/1.1 408/)
  expect(await stored()).toEqual([])
})

test("it describes itself, from its own assets, and admits the web origins it is told of", async () => {
  const { url } = await listen({
    token: "hush",
    allowedCorsOrigins: ["http://app.test"],
    paths: { "/s/{shop}": strict },
  })
  const get = (path) => fetch(new URL(path, url))
  const api = await (await get("/openapi.json")).json()
  expect(api.paths["/s/{shop}"].put.parameters).toMatchObject([{ in: "path", name: "shop" }])
  expect(api).toMatchObject({ security: [{ token: [] }], components: { schemas: { document1: { required: ["id"] } } } })
  const links = [...(await (await get("/")).text()).matchAll(/(?:src|href)="(.*?)"/g)].map(([, link]) => link)
  expect(links.map((link) => new URL(link, url).origin)).toEqual([url, url, url])
  for (const link of links) expect(await (await get(link)).text()).toMatch(/swagger/i)
  const allowed = async (origin) =>
    (await fetch(`${url}/s/a`, { method: "OPTIONS", headers: { origin } })).headers.get("access-control-allow-origin")
  expect([await allowed("http://app.test"), await allowed("http://other.test")]).toEqual(["http://app.test", null])
})

test.each([
  [{ paths: { "/{a}": events, "/{b}": strict } }, "/{a} and /{b} conflict"],
  [{ token: "" }, "not empty"],
  [{ signature: { provider: "custom", secret: "hush" } }, "needs header"],
])("%j is refused before it listens", async (options, message) => {
  await expect(
    runUntilIdle(directory(), Http.capture("in", { listen: "0", paths: { "/e": events }, ...options })),
  ).rejects.toThrow(message)
})

test("a header that names only the kind of event drops nothing", async () => {
  const { post, logs } = await listen({ paths: { "/e": { target: events, idFromHeader: "X-Github-Event" } } })
  for (const body of ['{"n":1}', '{"n":2}'])
    expect(await post("/e", body, { "x-github-event": "push" })).toMatchObject({ published: 1 })
  expect(logs.join()).toContain("X-GitHub-Delivery")
})

test("equal ids on different paths are different rows", async () => {
  const [path, own] = [join(directory(), "out.db"), { target: events, idFromField: "id" }]
  const { post } = await listen(
    { paths: { "/a": own, "/b": own, "/shop/{x}/{y}": own } },
    { more: [Sqlite.materialize("out", { path, tables: { events } })] },
  )
  expect(await post(`/shop/x/${"y".repeat(1024)}`, '{"id":1}')).toMatchObject({ status: 414 })
  const paths = ["/a", "/b", "/shop/1%2F2/3", "/shop/1/2%2F3"]
  for (const each of [...paths, "/a/", "/shop/%31/2%2f3"]) await post(each, '{"id":1}')
  await eventually(() => expect(runSqlite(path, 'SELECT "_meta/path" FROM events ORDER BY 1').flat()).toEqual(paths))
})

test("ids of different senders that would meet in one key are warned of", async () => {
  const schema = Schema.Struct({ _meta: Schema.Struct({ webhookId: Schema.String }) })
  const own = (name) => ({ target: Collection.make(name, { schema, key: ["/_meta/webhookId"] }), idFromField: "id" })
  const shared = own("shared")
  const paths = { "/shop/{shop}": own("shops"), "/a": shared, "/b": shared, "/alone": own("alone"), "/e/{x}": events }
  const { logs } = await listen({ paths })
  expect(logs.join().match(/\w+(?= is keyed by the id alone)/g)).toEqual(["shops", "shared"])
})
