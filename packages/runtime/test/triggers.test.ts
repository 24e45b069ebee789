import { createHmac } from "node:crypto"
import { Collection, Pipeline, Transient } from "@tailrace/pipeline"
import { Effect } from "effect"
import { Runner } from "tailrace"
import { expect, onTestFinished, test } from "vitest"
import { cli } from "../../../test/support/cli.js"
import { directory, eventually } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put } from "../../../test/support/memory-connectors.js"
import { receiver } from "../../../test/support/receiver.js"
import { Backlog, MAX_BACKLOG } from "../src/triggers/backlog.js"

const events = Collection.make("events", {
  schema: { type: "object", properties: { id: { type: "integer" } } },
  key: ["id"],
})
const upTo = (count, options) =>
  listCapture(
    [events],
    Array.from({ length: count }, (_, id) => [put(events, { id })]),
    options,
  )
const payloadTemplate = '{"run": "{{run_id}}", "rows": {{row_count}}}'
const firing = (destination, ...triggers) => ({
  ...destination.task([events]),
  triggers: triggers.map((trigger) => ({ payloadTemplate, ...trigger })),
})

test("a trigger follows the commit, with its variables as JSON, its headers and a signature", async () => {
  const destination = memoryDestination()
  const seen = []
  const { url, requests, bodies } = await receiver(() => seen.push(destination.rows(events).length) && 204)
  const template = `{"task": "{{materialization_name}}", "collections": {{json collection_names}}, "bindings": {{json bindings}},
    "paths": [{{#each resource_paths}}"{{this}}"{{#unless @last}},{{/unless}}{{/each}}], "key": "{{{headers.X-Key}}}",
    "from": "{{flow_published_at_min}}", "image": "{{connector_image}}"}`
  const trigger = {
    url: `${url}/hook`,
    method: "PUT",
    headers: { "X-Key": '", "admin": "\\' },
    payloadTemplate: template,
    signingSecret: "s3cret",
  }
  const dataDir = directory()
  for (const _ of [1, 2]) await runUntilIdle(dataDir, upTo(1), firing(destination, trigger))

  expect(seen).toEqual([1])
  expect(bodies()).toEqual([
    {
      task: "destination",
      collections: ["events"],
      bindings: [{ collection: "events", resource_path: "events", row_count: 1 }],
      paths: ["events"],
      key: '", "admin": "\\',
      from: expect.stringMatching(/^\d{4}-.*\.\d{6}Z$/),
      image: "memory",
    },
  ])
  const [{ method, path, headers, body }] = requests
  const signature = createHmac("sha256", "s3cret")
    .update(`${headers["webhook-id"]}.${headers["webhook-timestamp"]}.${body}`)
    .digest("base64")
  expect([method, path, headers["x-key"], headers["webhook-signature"]]).toEqual([
    "PUT",
    "/hook",
    '", "admin": "\\',
    `v1,${signature}`,
  ])
})

test("a user and a password in its URL are sent as Basic credentials, unless a header gives others", async () => {
  const { url, requests } = await receiver()
  const withUser = url.replace("//", "//ci:p%40ss%@")
  const triggers = [{ url: withUser }, { url: withUser, headers: { Authorization: "Bearer own" } }]
  await runUntilIdle(directory(), upTo(1), firing(memoryDestination(), ...triggers))
  expect(requests.map(({ headers }) => headers.authorization).sort()).toEqual([
    `Basic ${btoa("ci:p@ss%")}`,
    "Bearer own",
  ])
})

test.each([
  ["authoritative", "commit"],
  ["authoritative", "committed"],
  ["idempotent", "acknowledge"],
])("with an %s destination, it fires once for a transaction that failed at %s", async (pattern, failing) => {
  let isArmed = null
  const step = (name) => {
    if (name === "store") isArmed ??= true
    if (name !== failing || !isArmed) return Effect.void
    isArmed = false
    return new Transient({ message: "injected" })
  }
  const { url, bodies } = await receiver()
  await runUntilIdle(directory(), upTo(1), firing(memoryDestination({ pattern, step }), { url }))
  expect([isArmed, bodies().map(({ rows }) => rows)]).toEqual([false, [1]])
})

test("it is retried after a timeout and after Retry-After, and kept with its run_id when a run gives up", async () => {
  const { url, requests, bodies } = await receiver(
    (_, count) => ["silence", [429, { "retry-after": "2" }], 503, 200][count - 1],
  )
  const [dataDir, destination] = [directory(), memoryDestination()]
  const run = (options) =>
    runUntilIdle(dataDir, upTo(1), firing(destination, { url: `${url}/secret-path`, ...options }))
  await expect(run({ timeout: "1s", maxAttempts: 1 })).rejects.toThrow(
    `destination: trigger 1 (${url}): no answer came within 1s`,
  )
  await eventually(() => expect(requests).toHaveLength(1))
  await expect(run({ maxAttempts: 2 })).rejects.toThrow("the receiver answered 503")
  expect(requests[2].at - requests[1].at).toBeGreaterThanOrEqual(1990)
  await run({})
  expect(new Set(bodies().map(({ run }) => run)).size).toBe(1)
  expect(requests).toHaveLength(4)
})

test("a refusal is not retried, holds up neither data nor other triggers, and is sent again on resume", async () => {
  let isMended = false
  const [bad, good] = [await receiver(() => (isMended ? 200 : 403)), await receiver()]
  const [dataDir, destination] = [directory(), memoryDestination()]
  const task = firing(destination, { url: bad.url, name: "bad" }, { url: good.url })
  const runner = await Runner.start(Pipeline.make(upTo(3, { between: Effect.sleep(20) }), task), { dataDir })
  onTestFinished(() => runner.stop())
  await runner.idle()
  expect(destination.rows(events)).toHaveLength(3)
  expect(bad.bodies()).toEqual(good.bodies())
  expect((await cli("status", "--data-dir", dataDir)).stdout).toContain(
    `trigger bad (${bad.url}): the receiver answered 403`,
  )

  isMended = true
  await cli("resume", "--data-dir", dataDir)
  await runner.idle()
  expect(bad.bodies()).toEqual([...good.bodies(), ...good.bodies()])
})

test.each([
  [false, MAX_BACKLOG],
  [true, 2],
])("a backlog (with an interval: %s) is bounded, and loses no row", (collapses, length) => {
  const backlog = new Backlog([], collapses)
  for (let run = 0; run < 500; run++) {
    const time = String(1000 + run)
    backlog.add({
      run_id: time,
      flow_published_at_min: time,
      flow_published_at_max: time,
      row_count: 1,
      bindings: [{ collection: "c", resource_path: "t", row_count: 1 }],
    })
    backlog.begin()
  }
  expect(backlog.all).toHaveLength(length)
  expect(backlog.all.reduce((sum, { row_count }) => sum + row_count, 0)).toBe(500)
  expect(backlog.all.at(-1)).toMatchObject({
    run_id: "1499",
    flow_published_at_min: String(999 + length),
    flow_published_at_max: "1499",
  })
})

test.each([
  [{ payloadTemplate: '{"a": "{{run_idd}}"}' }, '"run_idd" not defined'],
  [{ payloadTemplate: '{"a": {{run_id}}}' }, "triggers.0.payloadTemplate"],
  [{ payloadTemplate: '[{{#each collection_names}}"{{this}}"{{/each}}]' }, "it does not give valid JSON"],
  [{ headers: { "X-Key": "a\r\nHost: b" } }, "triggers.0.headers.X-Key: a header cannot hold this"],
  [{ url: "ftp://127.0.0.1" }, "expected an http(s) URL"],
  [{ timeout: "0s" }, "expected a duration"],
])("%j is found by check", async (options, message) => {
  const pipeline = Pipeline.make(firing(memoryDestination(), { url: "http://127.0.0.1:1", ...options }))
  expect((await Effect.runPromise(Effect.flip(Pipeline.check(pipeline)))).message).toContain(message)
})
