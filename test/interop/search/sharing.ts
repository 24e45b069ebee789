import { Effect } from "effect"
import { Elasticsearch } from "tailrace/elasticsearch"
import { expect, test } from "vitest"
import { deleteDestination } from "../../../packages/runtime/src/administration.js"
import { tlsFiles } from "../../support/certificates.js"
import { directory } from "../../support/fixtures.js"
import { companyProxy } from "../../support/http-proxy.js"
import { runUntilIdle } from "../../support/in-process.js"
import { listCapture, put, truncate } from "../../support/memory-connectors.js"
import { faultyProxy } from "../../support/proxy.js"
import { uniqueName } from "../../support/search.js"
import { warningTexts } from "../../support/warnings.js"
import { collectionOf, INT, NOTES, scene } from "./scene.js"

/** A cluster and a network that are not Tailrace's alone. */
export function sharingTests(product, url, search) {
  const events = collectionOf({ id: INT, "@timestamp": { type: "string", format: "date-time" } })
  const event = (id) => ({ id, "@timestamp": "2026-01-01T00:00:00Z" })

  test.each(product === "opensearch" ? [false, true] : [false])(
    "a second task is refused, and deleting it leaves the first's alone (data stream: %s)",
    async (dataStream) => {
      const options = { deltaUpdates: dataStream, dataStream }
      const { index, add, dataDir } = scene(url(), events, options)
      if (dataStream) await search.call("PUT", `_index_template/${index}`, { index_patterns: [index], data_stream: {} })
      await add(event(1)).run()
      const indices = { [index]: { source: events, ...options, backfill: 1 } }
      const second = Elasticsearch.materialize("second", { url: url(), indices })
      await expect(runUntilIdle(directory(), listCapture([events], [[put(events, event(9))]]), second)).rejects.toThrow(
        `the task to-${index} writes it`,
      )
      expect(await Effect.runPromise(deleteDestination(second, false))).toEqual([])
      await add(event(2)).run()
      expect((await search.hits(index)).map(({ _source }) => _source.id).sort()).toEqual([1, 2])
      await add(truncate(events)).run()
      expect(await warningTexts(dataDir)).toEqual(dataStream ? [expect.stringContaining("keeps its documents")] : [])
    },
  )

  test("a missing ingest pipeline stops the task, and sets no document aside", async () => {
    const config = { onError: "reject" }
    const { index, add, run } = scene(url(), NOTES)
    await add({ id: 1 }).run({ config })
    await search.call("PUT", `${index}/_settings`, { default_pipeline: "gone" })
    expect(await add({ id: 2 }).failure({ config })).toMatch(
      /pipeline with id \[gone\] does not exist\n {2}Create that/,
    )
    await search.call("PUT", `${index}/_settings`, { default_pipeline: null })
    await run({ config })
    expect(await search.sources(index)).toEqual({ 1: { id: 1 }, 2: { id: 2 } })
  })

  test("replicas reaches the checkpoint index", async () => {
    const checkpointIndex = uniqueName()
    await scene(url(), NOTES)
      .add({ id: 1 })
      .run({ config: { checkpointIndex, replicas: 2 } })
    const { index } = (await search.call("GET", `${checkpointIndex}/_settings`))[checkpointIndex].settings
    expect([index.number_of_replicas, index.auto_expand_replicas]).toEqual(["2", undefined])
  })

  test("requests go through the company's proxy, and TLS through it still checks the CA", async () => {
    const { ca, files } = tlsFiles()
    const tls = { cert: files["server.crt"], key: files["server.key"] }
    const secure = (await faultyProxy(url(), (_, forward) => forward(), tls)).replace("127.0.0.1", "localhost")
    const { seen } = await companyProxy({ tunnels: true })
    const [plain, tunnelled] = [scene(url(), NOTES).add({ id: 1 }), scene(secure, NOTES).add({ id: 2 })]
    await plain.run()
    expect(seen.splice(0)).toContain(`POST ${new URL(url()).host}`)
    expect(await tunnelled.failure({ config: { ca: tlsFiles().ca } })).toMatch(/certificate authority/)
    await tunnelled.run({ config: { ca } })
    expect([...new Set(seen)]).toEqual([`CONNECT ${new URL(secure).host}`])
    expect(await search.sources(tunnelled.index)).toEqual({ 2: { id: 2 } })
  })
}
