import { once } from "node:events"
import { request } from "node:http"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { directory, eventually, tailrace } from "../support/fixtures.js"
import { receiver } from "../support/receiver.js"
import { SECRET, watchedShop } from "../support/watched-shop.js"

/** Unlike `fetch`, it lets a test choose the Host. */
async function get(url, headers = {}, body?) {
  const [response] = await once(request(url, { headers, method: body ? "POST" : "GET" }).end(body), "response")
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

const CATALOG = {
  "rows.jsonl": '{"id":1}\n{"id":2}\n',
  "flow.yaml": `
collections:
  a/rows: { schema: { type: object, properties: { id: { type: integer } }, required: [id] }, key: [/id] }
captures:
  a/file:
    endpoint: { connector: { image: source-file, config: { path: rows.jsonl } } }
    bindings: [{ resource: {}, target: a/rows }]
`,
}

test("health and metrics follow the pipeline, and nothing that is served holds a secret", async () => {
  const { url, source, reports } = await watchedShop()
  const metrics = async () => (await get(`${url}/metrics`)).body
  expect(await get(`${url}/readyz`)).toMatchObject({ status: 200 })

  await source.run("INSERT INTO orders VALUES (21, 1, 5, 'unreadable'), (22, 1, 2000000, 'large')")
  await eventually(async () => {
    const lines = (await metrics()).split("\n")
    expect(lines).toContain('tailrace_task_state{task="shop/reports",state="blocked"} 1')
    expect(lines).toContain('tailrace_lag_documents{task="shop/reports"} 1')
    expect(lines).toContain('tailrace_rejects{task="shop/checked"} 1')
    expect(lines.join("\n")).toMatch(/^tailrace_source_wal_bytes_per_second\{task="shop\/db"\} \d/m)
  })
  const names = [...(await metrics()).matchAll(/^# TYPE tailrace_(\w+)/gm)].map(([, name]) => name)
  expect(names).toEqual(
    expect.arrayContaining([
      ...["documents_total", "bytes_total", "lag_seconds", "commit_duration_seconds", "queue_fill_ratio"],
      ...["restarts_total", "trigger_deliveries_total", "journal_bytes", "source_wal_retained_bytes"],
    ]),
  )
  expect(await get(`${url}/healthz`)).toMatchObject({ status: 200 })
  expect(await get(`${url}/readyz`)).toMatchObject({ status: 503 })

  const { paths } = JSON.parse((await get(`${url}/api/openapi.json`)).body)
  const readable = Object.keys(paths).filter((path) => paths[path].get)
  expect(readable).toContain("/api/status")
  for (const path of ["/metrics", ...readable]) {
    const { status, body } = await get(`${url}${path}?name=shop/orders&limit=9`)
    expect([path, status, body.includes(SECRET)]).toEqual([path, 200, false])
  }

  await reports.run("ALTER TABLE spend DROP CONSTRAINT modest")
  await get(`${url}/api/resume`, { "content-type": "application/json" }, "{}")
  await eventually(async () => expect(await get(`${url}/readyz`)).toMatchObject({ status: 200 }))
})

test("a request needs the token, our Host and our origin", async () => {
  const { url } = await watchedShop({ adminToken: "opensesame", adminHosts: ["ops.test"] })
  const authorization = "Bearer opensesame"
  const statusOf = async (path, headers, body?) => (await get(url + path, headers, body)).status
  for (const path of ["/api/status", "/metrics"]) {
    expect(await statusOf(path, {})).toBe(401)
    expect(await statusOf(path, { authorization: "Bearer other" })).toBe(401)
    expect(await statusOf(path, { authorization })).toBe(200)
    expect(await statusOf(path, { authorization, host: "ops.test", origin: "https://ops.test" })).toBe(200)
    expect(await statusOf(path, { authorization, host: "foreign.test" })).toBe(421)
    for (const origin of ["http://foreign.test", "http://127.0.0.1:1", "null"])
      expect(await statusOf(path, { authorization, origin })).toBe(403)
  }
  expect(await statusOf("/api/pause", {}, "{}")).toBe(401)
  expect(await statusOf("/api/pause", { authorization }, "{broken")).toBe(400)
  expect(await statusOf("/api/pause", { authorization, "content-length": 2 ** 21 }, "{")).toBe(413)
  expect(await statusOf("/healthz", {})).toBe(200)
  expect((await get(`${url}/`)).headers["content-security-policy"]).toContain("default-src 'self'")
})

test.each([
  ["0.0.0.0:7878", 2, "needs a token"],
  ["7878", 2, "as in 127.0.0.1:7878"],
])("--admin %s is refused before anything listens", async (address, code, message) => {
  const root = directory(CATALOG)
  const outcome = await cli("run", join(root, "flow.yaml"), "--data-dir", join(root, "data"), "--admin", address)
  expect(outcome).toMatchObject({ code, stderr: expect.stringContaining(message) })
})

test("off a terminal logs are JSON, and commits are traced where the standard variables say", async () => {
  const collector = await receiver()
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_EXPORTER_OTLP_HEADERS: "x-team=data%20ops",
  }
  const { code, stderr } = await tailrace(["run", "flow.yaml", "--until-idle"], { cwd: directory(CATALOG), env })
  expect(code).toBe(0)
  const logs = stderr
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line))
  expect(logs.at(-1)).toEqual({ time: expect.stringMatching(/Z$/), level: "info", message: "caught up" })
  expect(collector.requests[0]).toMatchObject({ path: "/v1/traces", headers: { "x-team": "data ops" } })
  expect(collector.bodies()[0].resourceSpans[0].scopeSpans[0].spans).toContainEqual(
    expect.objectContaining({
      name: "commit",
      attributes: expect.arrayContaining([{ key: "tailrace.task", value: { stringValue: "a/file" } }]),
    }),
  )
})

test("on a terminal, the tasks' status is redrawn below plain logs", async () => {
  const root = directory(CATALOG)
  const { output, streams } = startCli("run", join(root, "flow.yaml"), "--data-dir", join(root, "data"))
  Object.assign(streams.stderr, { isTTY: true, columns: 100, rows: 30 })
  await eventually(() => expect(output.stderr).toMatch(/caught up; following changes\n.*a\/file +capture +running/s))
  expect(output.stderr).toContain("\u001b[0J")
})
