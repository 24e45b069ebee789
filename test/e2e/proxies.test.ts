import { join } from "node:path"
import { expect, test, vi } from "vitest"
import { cli } from "../support/cli.js"
import { directory } from "../support/fixtures.js"
import { companyProxy } from "../support/http-proxy.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, memoryDestination, put } from "../support/memory-connectors.js"
import { keyedBy } from "../support/postgres-scene.js"
import { faultyProxy } from "../support/proxy.js"
import { receiver } from "../support/receiver.js"

const hostOf = (url) => new URL(url).host

test("a trigger goes through the proxy, unless its host is exempt", async () => {
  const [{ url, bodies }, { seen }, events] = [await receiver(), await companyProxy(), keyedBy("events", "id")]
  const fire = () =>
    runUntilIdle(directory(), listCapture([events], [[put(events, { id: 1 })]]), {
      ...memoryDestination().task([events]),
      triggers: [{ url, payloadTemplate: '{"rows": {{row_count}}}' }],
    })
  await fire()
  vi.stubEnv("NO_PROXY", "127.0.0.0/8")
  await fire()
  expect([seen, bodies()]).toEqual([[`POST ${hostOf(url)}`], [{ rows: 1 }, { rows: 1 }]])
})

test("downloads, catalogs and traces go through the proxy, which is chosen anew after a redirect", async () => {
  const exempt = await faultyProxy("", () => ({
    status: 200,
    body: "id\n1\n",
    headers: { "content-type": "text/csv" },
  }))
  const catalog = {
    collections: {
      "a/rows": { key: ["/id"], schema: { type: "object", required: ["id"], properties: { id: { type: "integer" } } } },
    },
  }
  const url = await faultyProxy("", ({ path }) =>
    path === "/rows.csv"
      ? { status: 302, headers: { location: `${exempt}/rows.csv` } }
      : { status: 200, body: catalog },
  )
  const [collector, { seen }] = [await receiver(), await companyProxy()]
  vi.stubEnv("NO_PROXY", hostOf(exempt))
  const root = directory({
    "rows.jsonl": '{"id":1}\n',
    "flow.json": JSON.stringify({
      import: [`${url}/flow.json`],
      captures: {
        "a/in": {
          endpoint: { connector: { image: "source-file", config: { path: "rows.jsonl" } } },
          bindings: [{ resource: {}, target: "a/rows" }],
        },
      },
    }),
  })
  expect(await cli("load", `${url}/rows.csv`, `sqlite:${root}/out.db`)).toMatchObject({ code: 0 })
  expect(seen.splice(0)).toEqual([`GET ${hostOf(url)}`])
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.url)
  expect(await cli("run", join(root, "flow.json"), "--until-idle", "--data-dir", directory())).toMatchObject({
    code: 0,
  })
  expect([...new Set(seen)]).toEqual([`GET ${hostOf(url)}`, `POST ${hostOf(collector.url)}`])
  expect(collector.requests[0].path).toBe("/v1/traces")
})
