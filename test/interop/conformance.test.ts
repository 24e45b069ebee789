import { generateKeyPairSync } from "node:crypto"
import { Elasticsearch } from "tailrace/elasticsearch"
import { Gcs } from "tailrace/gcs"
import { Conformance } from "tailrace/testing"
import { afterAll, beforeAll, describe, expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { conforms, numbered } from "../support/conformance.js"
import { rowsIn } from "../support/csv-files.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { listCapture } from "../support/memory-connectors.js"
import { searchClient, searchServer, uniqueName } from "../support/search.js"
import startGcs from "../support/services/gcs.js"
import { faultsOf, verify } from "../support/verify.js"
import { SUMS, scene } from "./search/scene.js"

describe.each(["elasticsearch", "opensearch"])("on %s", (product) => {
  const held = searchServer({ product })
  const search = searchClient(() => held.server.url)

  conforms(
    "materialize-elasticsearch",
    Conformance.materialization({
      prepare() {
        const index = uniqueName()
        return {
          task: (binding) =>
            Elasticsearch.materialize("out", { url: held.server.url, replicas: 0, indices: { [index]: binding } }),
          read: () =>
            search.call("POST", `${index}/_refresh`).then(async () => Object.values(await search.sources(index))),
        }
      },
    }),
  )

  const damage = async (index) => {
    await search.call("POST", `${index}/_update/1`, { doc: { n: 500 } })
    await search.call("DELETE", `${index}/_doc/2`)
    await search.call("PUT", `${index}/_doc/7777`, { id: 7777 })
  }
  const DAMAGE = ["different [1] n", "extra [7777]", "missing [2]"]

  test("verify finds and mends an index's faults, and later changes count once", async () => {
    const sums = scene(held.server.url, SUMS).add(...Array.from({ length: 1200 }, (_, id) => ({ id, n: 1 })))
    await sums.run()
    const parts = [listCapture([SUMS], sums.transactions), sums.task()]
    expect(await verify(sums.dataDir, parts)).toMatchObject({ code: 0, verdicts: [{ rows: 1200 }] })
    await damage(sums.index)
    const found = await verify(sums.dataDir, parts)
    expect([found.code, faultsOf(found.verdicts[0])]).toEqual([1, DAMAGE])
    expect(await verify(sums.dataDir, parts, { repair: true })).toMatchObject({ verdicts: [{ outcome: "repaired" }] })
    await sums.add({ id: 1, n: 1 }, { id: 2, n: 1 }).run()
    expect(await search.sources(sums.index)).toMatchObject({ 1: { n: 2 }, 2: { n: 2 } })
    expect((await verify(sums.dataDir, parts)).code).toBe(0)
  })

  test("mirror --verify --repair goes on beside a mirror under load", async () => {
    const table = uniqueName()
    const source =
      await database(`CREATE TABLE ${table} (id int PRIMARY KEY, n int, at timestamptz, price numeric, tags text[], body jsonb);
      INSERT INTO ${table} SELECT id, 0, now(), 1.50, '{a}', '{"a": 1.0}' FROM generate_series(1, 100) id`)
    const args = ["mirror", source.url, `elasticsearch+${held.server.url}`, "--data-dir", directory()]
    expect((await cli(...args, "--until-idle")).code).toBe(0)
    const runner = startCli(...args)
    let isRunning = true
    const loading = (async () => {
      while (isRunning) await source.run(`UPDATE ${table} SET n = n + 1 WHERE id > 90; SELECT pg_sleep(0.005)`)
    })()
    await eventually(async () => expect((await search.call("GET", `${table}/_doc/100`))._source.n).toBeGreaterThan(0))
    expect(await cli(...args, "--verify")).toMatchObject({ code: 0, stdout: expect.stringContaining("10 in flight") })
    await damage(table)
    expect(faultsOf(JSON.parse((await cli(...args, "--verify", "--repair", "--json")).stdout)[0])).toEqual(DAMAGE)
    isRunning = false
    await loading
    await source.run(`UPDATE ${table} SET n = -1 WHERE id = 1`)
    await eventually(async () => expect((await search.call("GET", `${table}/_doc/1`))._source.n).toBe(-1))
    expect((await cli(...args, "--verify")).code).toBe(0)
    expect((await runner.stop()).stderr).not.toContain("error")
  })
})

describe("on the GCS emulator", () => {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 })
  const credentialsJson = JSON.stringify({
    type: "service_account",
    client_email: "writer@example.test",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  })
  let server: Awaited<ReturnType<typeof startGcs>>
  beforeAll(async () => {
    server = await startGcs()
  }, 1_200_000)
  afterAll(() => server?.stop())

  conforms(
    "materialize-gcs-csv",
    Conformance.materialization({
      deltaOnly: true,
      async prepare() {
        const [bucket, buckets] = [uniqueName(), `${server.url}/storage/v1/b`]
        await fetch(buckets, {
          method: "POST",
          headers: { "content-type": "application/json" },
          body: JSON.stringify({ name: bucket }),
        })
        const rowsOf = async ({ name }) =>
          rowsIn(
            Buffer.from(
              await (await fetch(`${buckets}/${bucket}/o/${encodeURIComponent(name)}?alt=media`)).arrayBuffer(),
            ),
          )
        return {
          task: (t) => Gcs.materialize("out", { bucket, credentialsJson, endpoint: server.url, paths: { t } }),
          async read() {
            const { items = [] } = await (await fetch(`${buckets}/${bucket}/o`)).json()
            return numbered((await Promise.all(items.map(rowsOf))).flat())
          },
        }
      },
    }),
  )
})
