import { cpSync, statSync } from "node:fs"
import { parseJson } from "@tailrace/documents"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { deleteDestination } from "../../../packages/runtime/src/administration.js"
import { cli } from "../../support/cli.js"
import { directory } from "../../support/fixtures.js"
import { remove } from "../../support/memory-connectors.js"
import { faultyProxy } from "../../support/proxy.js"
import { collectionOf, INT, NOTES, SUMS, scene, TEXT } from "./scene.js"

const isBulk = ({ path }) => path.includes("/_bulk")
const range = (count) => Array.from({ length: count }, (_, id) => id)
const sumsIn = async (search, index) => Object.values(await search.sources(index)).map(({ n }) => n)

export function deliveryTests(product, url, search) {
  /** Passes everything on, but loses the answer to the first bulk request. */
  function losingProxy() {
    let bulks = 0
    return faultyProxy(url(), async (request, forward) => {
      const answer = await forward()
      return isBulk(request) && bulks++ === 0 ? undefined : answer
    })
  }

  test("sums stay exact through loads, and through a replay", async () => {
    const { index, add } = scene(url(), SUMS)
    await add(parseJson('{"id":1,"n":9007199254740993.000000000000000001}')).run()
    await add({ id: 1, n: 2 }).run({ config: { url: await losingProxy() } })
    await add({ id: 1, n: 2 }).run()
    expect((await sumsIn(search, index)).map(String)).toEqual(["9007199254740997.000000000000000001"])
  })

  test("a transaction larger than memory sees its own earlier rounds", async () => {
    const padded = collectionOf({ id: INT, n: { ...INT, reduce: { strategy: "sum" } } }, ["id"], {
      reduce: { strategy: "merge" },
    })
    const { index, add } = scene(url(), padded)
    await add(...range(3000).map((at) => ({ id: at % 10, n: 1, pad: "x".repeat(4000) }))).run()
    expect(await sumsIn(search, index)).toEqual(Array(10).fill(300))
  })

  // The Elasticsearch that Maven has lacks the module for data streams.
  test.each(product === "opensearch" ? [false, true] : [false])(
    "replayed delta updates land once (data stream: %s)",
    async (dataStream) => {
      const events = collectionOf({ id: TEXT, "@timestamp": { type: "string", format: "date-time" } })
      const { index, add } = scene(await losingProxy(), events, { deltaUpdates: true, dataStream })
      if (dataStream) await search.call("PUT", `_index_template/${index}`, { index_patterns: [index], data_stream: {} })
      const event = { id: "e1", "@timestamp": "2026-01-01T00:00:00Z" }
      await add(event).run()
      expect(Object.values(await search.sources(index))).toEqual([{ ...event, "_meta/op": "u" }])
      await add(remove(events, event)).run()
      expect(await search.hits(index)).toHaveLength(2)
    },
  )

  if (product === "opensearch")
    test("a data stream that rolls over before a replay gets only what had not landed", async () => {
      const events = collectionOf({ id: INT, "@timestamp": { type: "string", format: "date-time" } })
      let bulks = 0
      const proxy = await faultyProxy(url(), async (request, forward) => {
        if (!isBulk(request) || bulks++ > 0) return forward()
        const lines = request.body.toString().split(/(?<=\n)/)
        await forward(lines.slice(0, 2 * 1100).join(""))
        await search.call("POST", `${index}/_rollover`)
      })
      const { index, add } = scene(proxy, events, { deltaUpdates: true, dataStream: true })
      await search.call("PUT", `_index_template/${index}`, { index_patterns: [index], data_stream: {} })
      await add(...range(1200).map((id) => ({ id, "@timestamp": "2026-01-01T00:00:00Z" }))).run()
      const hits = await search.hits(index, { sort: "id" })
      expect(hits.map(({ _source }) => _source.id)).toEqual(range(1200))
      expect(new Set(hits.map(({ _index }) => _index)).size).toBe(2)
    })

  test("a deleted key can be written again, before and after the server forgets it", async () => {
    for (const gc_deletes of ["0s", "1h"]) {
      const { index, add } = scene(url(), NOTES, { settings: { gc_deletes } })
      await add({ id: 1, note: "a" }).run()
      await add(remove(NOTES, { id: 1 }), remove(NOTES, { id: 7 })).run()
      expect(await search.sources(index)).toEqual({})
      await add({ id: 1, note: "b" }).run()
      expect(await search.sources(index)).toEqual({ 1: { id: 1, note: "b" } })
    }
  })

  test("an edit by hand is overwritten, and a newer version from elsewhere is an error", async () => {
    const { index, add } = scene(url(), NOTES)
    await add({ id: 1, note: "a" }).run()
    await search.call("PUT", `${index}/_doc/1`, { id: 1, note: "by hand" })
    await add({ id: 1, note: "b" }).run()
    expect(await search.sources(index)).toEqual({ 1: { id: 1, note: "b" } })
    await search.call("PUT", `${index}/_doc/1?version=9000000000000000&version_type=external`, { id: 1 })
    expect(await add({ id: 1, note: "c" }).failure()).toMatch(/key \[1\]: something else has written a newer version/)
  })

  test.each(["lost", "restored"])("a data directory that was %s is refused until a backfill", async (how) => {
    const sums = scene(url(), SUMS)
    const backup = directory()
    await sums.add({ id: 1, n: 1 }).run()
    if (how === "restored") cpSync(sums.dataDir, backup, { recursive: true })
    await sums.add({ id: 1, n: 10 }).run()
    sums.dataDir = backup
    expect(await sums.add({ id: 1, n: 100 }).failure()).toMatch(/writes that this data directory does not know of/)
    expect(await sums.failure({ primaryShards: 2 })).toMatch(/does not know of/)
    expect(await sumsIn(search, sums.index)).toEqual([11])
    expect(await cli("backfill", `to-${sums.index}`, "--data-dir", backup)).toMatchObject({ code: 0 })
    await sums.run()
    expect(await sumsIn(search, sums.index)).toEqual([111])
  })

  test("a writer that was overtaken changes nothing", async () => {
    const stale = scene(url(), NOTES)
    await stale.add({ id: 1, note: "first" }).run()
    const [own, copy] = [stale.dataDir, directory()]
    let isHeld = false
    const proxy = await faultyProxy(url(), async (request, forward) => {
      if (isBulk(request) && request.body.includes("stale") && !isHeld) {
        isHeld = true
        cpSync(own, copy, { recursive: true, filter: (path) => !statSync(path).isSocket() })
        stale.dataDir = copy
        await stale.add({ id: 1, note: "newer" }).run()
      }
      return forward()
    })
    expect(await stale.add({ id: 1, note: "stale" }).failure({ config: { url: proxy } })).toMatch(/taken over/)
    await search.call("POST", `${stale.index}/_refresh`)
    expect(await search.sources(stale.index)).toEqual({ 1: { id: 1, note: "newer" } })
  })

  test("an index that is deleted, even in the middle of a write, is filled again", async () => {
    const { index, add } = scene(url(), SUMS)
    await add({ id: 1, n: 1 }, { id: 2, n: 5 }).run()
    let isDeleted = false
    const proxy = await faultyProxy(url(), async (request, forward) => {
      if (isBulk(request) && request.body.includes('"n":2') && !isDeleted) {
        isDeleted = true
        await search.call("DELETE", `${index}-000001`)
      }
      return forward()
    })
    await add({ id: 1, n: 1 }).run({ config: { url: proxy } })
    expect(isDeleted).toBe(true)
    expect(await search.sources(index)).toMatchObject({ 1: { n: 2 }, 2: { n: 5 } })
    expect(await search.indices(index)).toEqual([`${index}-000001`])
  })

  test("somebody else's index is left alone, and a task's own goes with it", async () => {
    const { index, add, failure, run, task } = scene(url(), NOTES)
    await search.call("PUT", `${index}/_doc/a?version=100&version_type=external&refresh=true`, { theirs: true })
    add({ id: 1 })
    expect(await failure()).toMatch(/which Tailrace did not make/)
    expect(await search.sources(index)).toEqual({ a: { theirs: true } })
    await search.call("DELETE", index)
    await run()
    expect(await Effect.runPromise(deleteDestination(task(), false))).toEqual([`delete the index ${index}-000001`])
    expect(await search.indices(index)).toEqual([])
  })

  test("a request that is too large is split, and a document that is too large is named", async () => {
    const proxy = await faultyProxy(url(), (request, forward) =>
      isBulk(request) && request.body.length > 1000 ? { status: 413, body: "" } : forward(),
    )
    const { index, add, run, dataDir } = scene(proxy, NOTES)
    const notes = range(11).map((id) => ({ id, note: "x".repeat(id === 5 ? 2000 : 200) }))
    expect(await add(...notes).failure()).toMatch(/key \[5\]: .* bytes are more than a request may have/)
    await run({ config: { onError: "reject" } })
    expect(await search.hits(index)).toHaveLength(10)
    expect((await cli("rejects", "list", "--data-dir", dataDir, "--json", `to-${index}`)).stdout).toContain("key [5]")
  })

  test("a busy server is waited for, and only the items that it put off are sent again", async () => {
    const sent = []
    const proxy = await faultyProxy(url(), async (request, forward) => {
      if (!isBulk(request)) return forward()
      const lines = request.body.toString().split(/(?<=\n)/)
      sent.push(lines.length / 2)
      if (sent.length === 1) return { status: 429 }
      if (sent.length > 2) return forward()
      const { items } = JSON.parse((await forward(lines.slice(2).join(""))).body)
      return { status: 200, body: { items: [{ index: { status: 429, error: { reason: "queue full" } } }, ...items] } }
    })
    const { index, add } = scene(proxy, NOTES)
    await add({ id: 1 }, { id: 2 }, { id: 3 }).run()
    expect(sent).toEqual([3, 3, 1])
    expect(await search.hits(index)).toHaveLength(3)
  })

  test("a document that goes to a failure store counts as refused", async () => {
    const proxy = await faultyProxy(url(), (request, forward) => {
      if (!isBulk(request)) return forward()
      const isShown = decodeURIComponent(request.path).includes("items.*.failure_store")
      return { status: 200, body: { items: [{ create: { status: 201, ...(isShown && { failure_store: "used" }) } }] } }
    })
    const { add } = scene(proxy, NOTES, { deltaUpdates: true })
    expect(await add({ id: 1 }).failure()).toMatch(/key \[1\]: the server refuses this document: .*failure store/)
  })

  test("a serverless project is refused before anything is made", async () => {
    const paths = []
    const proxy = await faultyProxy(url(), ({ path }) => {
      paths.push(path)
      const body = { version: { number: "8.11.0", build_flavor: "serverless" } }
      return { status: 200, headers: { "x-elastic-product": "Elasticsearch" }, body }
    })
    expect(await scene(proxy, NOTES).add({ id: 1 }).failure()).toMatch(/Serverless lacks/)
    expect(new Set(paths)).toEqual(new Set(["/"]))
  })

  test("a refused document is named, and lands once its mapping is mended", async () => {
    const { index, add, run } = scene(url(), NOTES)
    const failure = await add({ id: 1, note: "::1" }, { id: 2, note: "nowhere" }).failure({
      mappings: { note: { type: "ip" } },
    })
    expect(failure).toMatch(/key \[2\]: the server refuses this document: .*nowhere/)
    await run()
    expect(await search.hits(index)).toHaveLength(2)
  })
}
