import { isObject, mapValues } from "@tailrace/documents"
import { Csv } from "tailrace/csv"
import { Elasticsearch } from "tailrace/elasticsearch"
import { Http } from "tailrace/http"
import { Kafka } from "tailrace/kafka"
import { describe, expect, test } from "vitest"
import {
  arbitraryBodies,
  expectEveryWebhookLands,
  postgresTable,
  sqliteTable,
  webhooksInto,
} from "../support/arbitrary-webhooks.js"
import { cli } from "../support/cli.js"
import { filesBelow, rowsIn } from "../support/csv-files.js"
import { directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { kafkajs, readRecords, serving, TASK, TOKEN } from "../support/kafka-endpoint.js"
import { listCapture, put } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"
import { searchClient, searchServer, uniqueName } from "../support/search.js"

const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1)

test.each(seeds(20))("arbitrary JSON lands in Postgres, seed %i", async (seed) => {
  await expectEveryWebhookLands(await postgresTable(), seed)
})

test.each(seeds(20))("arbitrary JSON lands in SQLite, seed %i", (seed) => expectEveryWebhookLands(sqliteTable(), seed))

describe.each(seeds(6))("arbitrary JSON holds nothing up, seed %i,", (seed) => {
  const events = Http.collection("events")
  const fields = { recommended: seed % 2 === 0 || 1 }
  const transactions = arbitraryBodies(seed, 30).map((body, id) => [
    put(events, { ...body, _meta: { webhookId: String(id), path: "/" } }),
  ])

  test.each(["avro", "json"])("in a Kafka topic of %s", async (format) => {
    const listen = `127.0.0.1:${await freePort()}`
    const task = Kafka.materialize(TASK, {
      listen,
      token: TOKEN,
      format,
      topics: { events: { source: events, fields } },
    })
    const { holds } = await serving({ dataDir: directory() }, listCapture([events], transactions), task)
    await holds(30)
    expect(await readRecords(kafkajs(listen), "events", 30)).toHaveLength(30)
  })

  test("in CSV files", async () => {
    const [dataDir, out] = [directory(), directory()]
    const task = Csv.materialize("out", {
      directory: out,
      onError: "reject",
      paths: { events: { source: events, fields } },
    })
    await runUntilIdle(dataDir, listCapture([events], transactions), task)
    const rejects = (await cli("rejects", "list", "--json", "--data-dir", dataDir)).stdout.split("\n").filter(Boolean)
    expect(Object.values(filesBelow(out)).flatMap((file) => rowsIn(file))).toHaveLength(30 - rejects.length)
    for (const reject of rejects) expect(reject).toMatch(/\\ud[89a-f]/)
  })
})

describe.each(["elasticsearch", "opensearch"])("on %s", (product) => {
  const held = searchServer({ product })
  const search = searchClient(() => held.server.url)

  function searchIndex() {
    const index = uniqueName()
    // A field of several types is stored as { json: value }.
    const unwrapped = (value) => (isObject(value) && Object.keys(value).join() === "json" ? value.json : value)
    const rows = async () => {
      await search.call("POST", `${index}/_refresh`)
      return Object.values(await search.sources(index)).map((source) => mapValues(source, unwrapped))
    }
    const task = (events) =>
      Elasticsearch.materialize(`to-${index}`, { url: held.server.url, replicas: 0, indices: { [index]: events } })
    return { rows, task }
  }

  test.each(seeds(6))("arbitrary JSON lands in an index, seed %i", (seed) =>
    expectEveryWebhookLands(searchIndex(), seed),
  )

  test("a field that earlier documents lack a value in raises a warning, and a new one does not", async () => {
    const { post, drain, status } = await webhooksInto(searchIndex(), { fields: { recommended: true } })
    await drain()
    await post("1", { tags: { wing: "red" } })
    await drain()
    expect(await status()).not.toContain("warning")
    await post("2", { tags: "none" })
    await drain()
    expect(await status()).toContain("gets tags, which its present rows have no values in")
  })

  test("more fields than the server allows by default land too", async () => {
    const { post, drain } = await webhooksInto(searchIndex())
    await drain()
    await post("wide", Object.fromEntries(seeds(1100).map((n) => [`f${n}`, `v${n}`])))
    expect((await drain()).get("wide")).toMatchObject({ f1: "v1", f900: "v900", _extra: { f1100: "v1100" } })
  })
})
