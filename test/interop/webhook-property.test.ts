import { isObject, mapValues } from "@tailrace/documents"
import { Elasticsearch } from "tailrace/elasticsearch"
import { describe, expect, test } from "vitest"
import { expectEveryWebhookLands, postgresTable, sqliteTable, webhooksInto } from "../support/arbitrary-webhooks.js"
import { searchClient, searchServer, uniqueName } from "../support/search.js"

const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1)

test.each(seeds(20))("arbitrary JSON lands in Postgres, seed %i", async (seed) => {
  await expectEveryWebhookLands(await postgresTable(), seed)
})

test.each(seeds(20))("arbitrary JSON lands in SQLite, seed %i", (seed) => expectEveryWebhookLands(sqliteTable(), seed))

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

  test("more fields than the server allows by default land too", async () => {
    const { post, drain } = await webhooksInto(searchIndex())
    await drain()
    await post("wide", Object.fromEntries(seeds(1100).map((n) => [`f${n}`, `v${n}`])))
    expect((await drain()).get("wide")).toMatchObject({ f1: "v1", f900: "v900", _extra: { f1100: "v1100" } })
  })
})
