import { createVerify, generateKeyPairSync } from "node:crypto"
import { appendFileSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { Transient } from "@tailrace/pipeline"
import { Effect, Schema } from "effect"
import { Collection } from "tailrace"
import { Files, GoogleSheets } from "tailrace/files"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { memoryDestination } from "../support/memory-connectors.js"
import { seededRandom } from "../support/random.js"
import { serveOnLoopback, startRunning } from "../support/running.js"

const items = Collection.make("items", {
  schema: Schema.Struct({ id: Schema.Int, v: Schema.optional(Schema.String) }),
  key: ["id"],
})

const sums = Collection.make("sums", {
  key: ["id"],
  schema: {
    type: "object",
    required: ["id"],
    reduce: { strategy: "merge" },
    properties: { id: { type: "integer" }, n: { type: "integer", reduce: { strategy: "sum" } } },
  },
})

function scene(target, files = {}) {
  const root = directory(files)
  const [data, destination] = [directory(), memoryDestination()]
  const run = async (capture) => {
    await runUntilIdle(data, capture, destination.task([target]))
    return destination.rows(target)
  }
  return {
    at: (name) => join(root, name),
    run,
    local: (path, more = {}) => Files.capture("in", { path: join(root, path), settle: "0", target, ...more }),
    logged: async () => (await cli("read", target.name, "--data-dir", data)).stdout.trim().split("\n").length,
  }
}

test("only changed and vanished rows are emitted, and a backfill starts over", async () => {
  const { at, run, local, logged } = scene(items, { "t.csv": "id,v\n1,007\n2,b\n3,c" })
  expect(await run(local("t.csv"))).toEqual([
    { id: 1, v: "007" },
    { id: 2, v: "b" },
    { id: 3, v: "c" },
  ])
  appendFileSync(at("t.csv"), "c\n")
  expect((await run(local("t.csv"))).at(-1)).toEqual({ id: 3, v: "cc" })
  writeFileSync(at("t.csv"), "id;v\n4;\n3;cc\n2;B\n")
  const rows = [{ id: 2, v: "B" }, { id: 3, v: "cc" }, { id: 4 }]
  expect(await run(local("t.csv"))).toEqual(rows)
  expect(await logged()).toBe(3 + 1 + 3)
  expect(await run(local("t.csv", { backfill: 1 }))).toEqual(rows)
})

test("a glob's destination equals its files after any edits", async () => {
  const random = seededRandom(5)
  const { at, run, local } = scene(items)
  const files = new Map()
  for (let step = 0; step < 16; step++) {
    const name = `${"abc"[random(3)]}.csv`
    const rows = Array.from({ length: random(4) }, () => ({ id: 1 + random(8), v: "xyz"[random(3)] }))
    const action = random(5)
    files.set(name, action < 3 ? [...(files.get(name) ?? []), ...rows] : rows)
    writeFileSync(
      at(name),
      `id,v\n${files
        .get(name)
        .map(({ id, v }) => `${id},${v}\n`)
        .join("")}`,
    )
    if (action === 4 && files.delete(name)) rmSync(at(name))
    const last = new Map([...files].sort().flatMap(([, held]) => held.map((row) => [row.id, row])))
    expect(await run(local("*.csv")), `step ${step}`).toEqual([...last.values()].sort((a, b) => a.id - b.id))
  }
})

test("each line of a log counts once: across appends, half lines and rotation", async () => {
  const line = (n) => `{"id":1,"n":${n}}\n`
  const { at, run, local } = scene(sums, { "app.log": `${line(1)}${line(1)}{"id":1,` })
  const total = async (more) => (await run(local("app.log*", more)))[0].n
  expect(await total()).toBe(2)
  appendFileSync(at("app.log"), '"n":10}\n')
  expect(await total()).toBe(12)
  appendFileSync(at("app.log"), line(100))
  renameSync(at("app.log"), at("app.log.1"))
  writeFileSync(at("app.log"), line(1000))
  expect(await total()).toBe(1112)
  writeFileSync(at("app.log"), line(2000))
  await expect(total()).rejects.toThrow(/app.log: rows that were captured already have changed/)
  expect(await total({ backfill: 1 })).toBe(2112)
})

test.each([
  ["append", sums],
  ["table", items],
])("an interrupted read resumes, in %s mode", async (_, target) => {
  const count = 1500
  const lines = Array.from(
    { length: count },
    (_, id) => JSON.stringify(target === sums ? { id, n: 1 } : { id }) + " ".repeat(200),
  )
  const { run, local, logged } = scene(target, { "t.jsonl": lines.join("\n") })
  const task = local("t.jsonl")
  let [emitted, hasFailed] = [0, false]
  const interrupted = (context) => (emission) =>
    Effect.gen(function* () {
      const durable = yield* Effect.makeLatch()
      yield* context.emit({ ...emission, onDurable: () => [emission.onDurable?.(), durable.unsafeOpen()] })
      emitted += emission.changes.length
      if (hasFailed || emitted < count / 3) return
      hasFailed = true
      yield* Effect.zipRight(durable.await, new Transient({ message: "cut off" }))
    })
  const connector = {
    ...task.connector,
    run: (context) => task.connector.run({ ...context, emit: interrupted(context) }),
  }
  expect(await run({ ...task, connector })).toHaveLength(count)
  expect([hasFailed, emitted, await logged()]).toEqual([true, count, count])
})

test("rows may be keyed by their place, and a running capture follows its file", async () => {
  const meta = {
    type: "object",
    required: ["file", "offset"],
    properties: { file: { type: "string" }, offset: { type: "integer" } },
  }
  const rows = Collection.make("rows", {
    key: ["/_meta/file", "/_meta/offset"],
    schema: { type: "object", required: ["_meta"], properties: { _meta: meta, x: { type: "number" } } },
  })
  const { at, local } = scene(rows, { "t.csv": "x,y\n1.5,a\n2,b\n" })
  const destination = memoryDestination()
  startRunning(directory(), local("t.csv", { interval: "10ms", settle: "10ms" }), destination.task([rows]))
  await eventually(() => expect(destination.rows(rows)).toHaveLength(2))
  writeFileSync(at("t.csv"), "x,y\n2.5,b\n")
  await eventually(() =>
    expect(destination.rows(rows)).toEqual([{ x: 2.5, y: "b", _meta: { file: "t.csv", offset: 0 } }]),
  )
})

test("a bad row or path stops the capture with its place", async () => {
  const { run, local } = scene(items, { "t.csv": "id,v\n1,a\nx,b\n", "t.json": '{"id":1}\n{"v":"a"}\n' })
  await expect(run(local("none.csv"))).rejects.toThrow("none.csv: there is no such file")
  await expect(run(local("t.csv"))).rejects.toThrow(/t.csv, line 3, column id: "x" is not of the type integer/)
  await expect(run(local("t.json"))).rejects.toThrow(/t.json, line 2: .*id/)
})

test.each([
  ["ETag", (version) => ({ etag: `"${version}"` }), [200, 304, 200]],
  ["Last-Modified", (version) => ({ "last-modified": new Date(version * 1e9).toUTCString() }), [200, 304, 200]],
  ["its content", () => ({}), [200, 200, 200]],
])("a URL is followed by %s, and no credential crosses a redirect", async (_, validators, expected) => {
  let [version, body] = [1, "id,v\n1,a\n2,b\n"]
  const [statuses, leaked] = [[], []]
  const storage = await serveOnLoopback(({ headers }, response) => {
    const current = Object.values(validators(version))
    const isFresh = current.includes(headers["if-none-match"] ?? headers["if-modified-since"] ?? "")
    statuses.push(isFresh ? 304 : 200)
    leaked.push(...[headers.authorization, headers["x-key"]].filter(Boolean))
    response.writeHead(statuses.at(-1), validators(version)).end(body)
  })
  const front = await serveOnLoopback(({ headers }, response) => {
    const isKnown = headers.authorization === `Basic ${btoa("me:pw")}` && headers["x-key"] === "k"
    response.writeHead(isKnown ? 302 : 401, { location: storage }).end()
  })
  const { run, logged } = scene(items)
  const capture = Files.captureUrl("in", {
    url: `${front}/t.csv`,
    user: "me",
    password: "pw",
    headers: { "X-Key": "k" },
    target: items,
  })
  await run(capture)
  await run(capture)
  ;[version, body] = [2, "id,v\n2,b\n"]
  expect(await run(capture)).toEqual([{ id: 2, v: "b" }])
  expect([statuses, leaked, await logged()]).toEqual([expected, [], 3])
})

test("a download that is cut short is tried again, and deletes nothing", async () => {
  let requests = 0
  const body = "id,v\n1,a\n2,b\n"
  const url = await serveOnLoopback((_, response) => {
    response.writeHead(200, { "content-length": body.length })
    if (++requests === 2) response.write(body.slice(0, 9), () => response.destroy())
    else response.end(body)
  })
  const { run, logged } = scene(items)
  await run(Files.captureUrl("in", { url, target: items }))
  await run(Files.captureUrl("in", { url, target: items }))
  expect([requests, await logged()]).toEqual([3, 2])
  await expect(run(Files.captureUrl("in", { url, maxBytes: 5, target: items }))).rejects.toThrow("larger than 5 bytes")
})

test("a sheet is followed, with a service account or a refresh token", async () => {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 1024 })
  const string = (stringValue) => ({ effectiveValue: { stringValue } })
  const number = (numberValue, type, formattedValue) => ({
    effectiveValue: { numberValue },
    formattedValue,
    effectiveFormat: { numberFormat: { type } },
  })
  const error = { effectiveValue: { errorValue: { type: "REF" } }, formattedValue: "#REF!" }
  const grid = [
    ["id", "day", "at", "price", "zip", "ok"].map(string),
    [
      number(1),
      number(45306, "DATE"),
      number(33.625, "DATE_TIME"),
      number(1.234, "CURRENCY", "1,23 €"),
      number(1067, "NUMBER", "01067"),
      { effectiveValue: { boolValue: false } },
    ],
    undefined,
    [number(2), {}, error],
  ]
  const endpoint = await serveOnLoopback(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, endpoint)
    const reply = (status, body) => response.writeHead(status).end(JSON.stringify(body))
    if (pathname === "/token") {
      const form = new URLSearchParams(await text(request))
      const [head, claims, signature = ""] = form.get("assertion")?.split(".") ?? []
      const isSigned = createVerify("RSA-SHA256").update(`${head}.${claims}`).verify(publicKey, signature, "base64url")
      const isKnown = isSigned
        ? JSON.parse(Buffer.from(claims, "base64url")).iss === "robot"
        : form.get("refresh_token") === "fresh"
      return isKnown ? reply(200, { access_token: "t", expires_in: 3600 }) : reply(400, { error: "invalid_grant" })
    }
    if (request.headers.authorization !== "Bearer t" || pathname !== "/v4/spreadsheets/abc") return reply(403, {})
    const [range, properties] = [searchParams.get("ranges"), { title: "It's" }]
    if (range === null) return reply(200, { sheets: [{ properties }] })
    if (range !== "'It''s'") return reply(400, { error: { status: "INVALID_ARGUMENT" } })
    reply(200, { sheets: [{ properties, data: [{ rowData: grid.map((values) => ({ values })) }] }] })
  })
  const rows = Collection.make("rows", {
    key: ["id"],
    schema: { type: "object", required: ["id"], properties: { id: { type: "integer" } } },
  })
  const { run } = scene(rows)
  const sheet = (credentials, title = "It's") =>
    run(
      GoogleSheets.capture("in", {
        spreadsheet: `${endpoint}/spreadsheets/d/abc/edit`,
        endpoint,
        tokenEndpoint: `${endpoint}/token`,
        ...credentials,
        sheets: { [title]: rows },
      }),
    )
  const credentialsJson = JSON.stringify({
    client_email: "robot",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  })
  const first = { id: 1, day: "2024-01-15", at: "1900-02-01T15:00:00", price: "1.234", zip: "01067", ok: false }
  expect(await sheet({ credentialsJson })).toEqual([
    first,
    { id: 2, day: null, at: null, price: null, zip: null, ok: null },
  ])
  grid.pop()
  const client = { clientId: "c", clientSecret: "s" }
  expect(await sheet({ ...client, refreshToken: "fresh" })).toEqual([first])
  await expect(sheet({ ...client, refreshToken: "stale" })).rejects.toThrow("invalid_grant")
  await expect(sheet({ credentialsJson }, "Its")).rejects.toThrow("Give one of: It's")
})

test("a sheet costs one request, waits for its quota, and keeps its rows while it is loading or its import fails", async () => {
  const row = (...values) => ({ values: values.map((effectiveValue) => ({ effectiveValue })) })
  const table = [row({ stringValue: "id" }, { stringValue: "v" }), row({ numberValue: 1 }, { stringValue: "a" })]
  const answers = [
    429,
    table,
    [row({ errorValue: { type: "LOADING" } })],
    [table[0], row({ errorValue: { type: "REF" } })],
    table,
  ]
  const endpoint = await serveOnLoopback((_, response) => {
    const rowData = answers.shift()
    const sheets = [{ properties: { title: "t" }, data: [{ rowData }] }]
    response.writeHead(rowData === 429 ? 429 : 200).end(JSON.stringify({ sheets }))
  })
  const { run, logged } = scene(items)
  const task = GoogleSheets.capture("in", { spreadsheet: "abc", endpoint, apiKey: "k", sheets: { t: items } })
  for (const left of [3, 0]) expect([await run(task), answers.length]).toEqual([[{ id: 1, v: "a" }], left])
  expect(await logged()).toBe(1)
})
