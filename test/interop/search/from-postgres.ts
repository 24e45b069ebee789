import { setTimeout as sleep } from "node:timers/promises"
import { Schema } from "effect"
import { Collection, Derivation } from "tailrace"
import { Elasticsearch } from "tailrace/elasticsearch"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { cli } from "../../support/cli.js"
import { database, directory, eventually, spawnTailrace, tailrace } from "../../support/fixtures.js"
import { runUntilIdle } from "../../support/in-process.js"
import { seededRandom } from "../../support/random.js"
import { uniqueName } from "../../support/search.js"
import { NOTES, scene } from "./scene.js"

const SUMS_PIPELINE = `
  import { Collection, Derivation, Pipeline } from "tailrace"
  import { Elasticsearch } from "tailrace/elasticsearch"
  import { Postgres } from "tailrace/postgres"

  const int = { type: "integer" }
  const sales = Collection.make("sales", { schema: { type: "object", required: ["id"], properties: { id: int, shop: int, cents: int } }, key: ["id"] })
  const sum = { ...int, reduce: { strategy: "sum" } }
  const totals = Derivation.make("totals", {
    schema: { type: "object", required: ["shop"], reduce: { strategy: "merge" }, properties: { shop: int, cents: sum } },
    key: ["shop"],
    transforms: ({ from }) => ({ add: from(sales, { run: ({ shop, cents }) => ({ shop, cents }) }) }),
  })
  const { SOURCE_URL, SEARCH_URL, INDEX } = process.env
  export default Pipeline.make(
    Postgres.capture("db", { url: SOURCE_URL, tables: { sales } }),
    Elasticsearch.materialize("search", {
      url: SEARCH_URL,
      replicas: 0,
      indices: { [INDEX]: totals, [INDEX + "_log"]: { source: sales, deltaUpdates: true } },
    }),
  )`

export function postgresTests(held, search) {
  test("orders with their lines are found by a nested query, and follow every change", async () => {
    const shop = await database(`
      CREATE TABLE orders (id uuid PRIMARY KEY, status text NOT NULL);
      CREATE TABLE lines (id serial PRIMARY KEY, "order" uuid NOT NULL, sku text NOT NULL, qty int NOT NULL)`)
    const [a, b, c] = ["a", "b", "c"].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`)
    const { Int, String: Text, Struct, UUID } = Schema
    const orders = Collection.make("orders", { schema: Struct({ id: UUID, status: Text }), key: ["id"] })
    const lines = Collection.make("lines", {
      schema: Struct({ id: Int, order: UUID, sku: Text, qty: Int }),
      key: ["id"],
    })
    const source = Derivation.nest("full", orders, { children: lines, on: ["order"], as: "lines" })
    const [index, dataDir] = [uniqueName(), directory()]
    const mappings = { lines: { type: "nested", properties: { sku: { type: "keyword" } } } }
    const after = async (statements) => {
      await shop.run(statements)
      await runUntilIdle(
        dataDir,
        Postgres.capture("db", { url: shop.url, tables: { orders, lines } }),
        Elasticsearch.materialize("search", { url: held.server.url, indices: { [index]: { source, mappings } } }),
      )
    }
    const having = (sku, qty) => {
      const must = [{ term: { "lines.sku": sku } }, { term: { "lines.qty": qty } }]
      return search.find(index, { nested: { path: "lines", query: { bool: { must } } } })
    }

    await after(`INSERT INTO orders VALUES ('${a}', 'new'), ('${b}', 'new');
      INSERT INTO lines ("order", sku, qty) VALUES ('${a}', 'tea', 1), ('${a}', 'jam', 2), ('${b}', 'tea', 2)`)
    expect(await having("tea", 2)).toEqual([b])
    await after(`INSERT INTO orders VALUES ('${c}', 'new'); UPDATE lines SET qty = 2 WHERE id = 1`)
    expect(await having("tea", 2)).toEqual([a, b])
    await after(`INSERT INTO lines ("order", sku, qty) SELECT id, 'bun', 1 FROM orders`)
    expect(await having("bun", 1)).toEqual([a, b, c])
    await after(`DELETE FROM lines WHERE id = 1; DELETE FROM orders WHERE id = '${b}'`)
    expect(await having("tea", 2)).toEqual([])
    expect(await having("bun", 1)).toEqual([a, c])
  })

  test("mirror and load write to an elasticsearch+http URL", async () => {
    const [table, loaded] = [uniqueName(), uniqueName()]
    const url = `elasticsearch+${held.server.url}?replicas=0`
    const source = await database(`CREATE TABLE ${table} (id int PRIMARY KEY, tags text[], at timestamptz, doc jsonb);
      INSERT INTO ${table} VALUES (1, '{a,b}', 'infinity', '{"k": [null, {"x": 1}, []], "e": {}}'), (2, NULL, now(), '5')`)
    expect(await cli("mirror", source.url, url, "--data-dir", directory(), "--until-idle")).toMatchObject({ code: 0 })
    expect(await search.find(table, { term: { "tags.keyword": "b" } })).toEqual(["1"])

    const root = directory({
      "first.csv": "id,at\n1,2026-01-02 03:04:05\n2,\n",
      "twice.csv": "id,at\n3,\n3,\n",
      "second.csv": "id,at\n4,\n",
    })
    const load = (file, ...more) => cli("load", `${root}/${file}`, url, "--table", loaded, "--key", "id", ...more)
    expect(await load("first.csv")).toMatchObject({ code: 0 })
    expect(await search.find(loaded, { range: { at: { gte: "2026-01-02" } } })).toEqual(["1"])
    expect(await load("twice.csv", "--replace")).toMatchObject({ code: 1, stderr: expect.stringContaining("line 3") })
    expect(await load("second.csv")).toMatchObject({ code: 1, stderr: expect.stringContaining("--replace") })
    expect(Object.keys(await search.sources(loaded))).toEqual(["1", "2"])
    expect(await load("second.csv", "--replace")).toMatchObject({ code: 0 })
    expect(await search.sources(loaded)).toEqual({ 4: { id: 4, at: null } })
  })

  test("a Flow catalog's spellings and soft deletes are honoured", async () => {
    const index = uniqueName()
    const source = await database(
      "CREATE TABLE t (id int PRIMARY KEY, s text); INSERT INTO t VALUES (1, 'A b'), (2, 'c')",
    )
    const root = directory({
      "flow.yaml": `
        collections:
          a/t: { key: [/id], schema: { type: object, required: [id], properties: { id: { type: integer }, s: { type: string } } } }
        captures:
          a/db:
            endpoint: { connector: { image: source-postgres, config: { url: "${source.url}" } } }
            bindings: [{ resource: { namespace: public, stream: t }, target: a/t }]
        materializations:
          a/search:
            endpoint:
              connector:
                image: ghcr.io/estuary/materialize-elasticsearch:dev
                config: { endpoint: "${held.server.url}", credentials: { username: u, password: p }, advanced: { number_of_replicas: 0 } }
            bindings:
              - source: a/t
                resource: { index: ${index}, delta_updates: false, number_of_shards: 2 }
                fields: { recommended: true, include: { s: { keyword: true }, id: { routing: true } } }`,
    })
    const sync = () => cli("run", `${root}/flow.yaml`, "--data-dir", `${root}/data`, "--until-idle")
    expect(await sync()).toMatchObject({ code: 0 })
    await source.run("DELETE FROM t WHERE id = 1")
    expect(await sync()).toMatchObject({ code: 0 })
    expect(await search.hits(index, { query: { term: { s: "A b" } } })).toMatchObject([
      { _routing: "1", _source: { "_meta/op": "d", flow_document: { id: 1 } } },
    ])
  })

  test("a search loop sees no gap while a mapping changes", async () => {
    const { index, add, run } = scene(held.server.url, NOTES, { settings: { refresh_interval: "50ms" } })
    for (let batch = 0; batch < 20; batch++)
      add(...Array.from({ length: 500 }, (_, at) => ({ id: batch * 500 + at, note: "x".repeat(1000) })))
    await run()
    const seen = new Set()
    let isSearching = true
    const look = async () => {
      const { hits } = await search.call("POST", `${index}/_search`, { size: 1, track_total_hits: true })
      seen.add(`${hits.total.value} in ${hits.hits[0]?._index}`)
    }
    const searching = (async () => {
      while (isSearching) await look().catch((error) => seen.add(error.message))
    })()
    await run({ mappings: { note: { type: "keyword" } } })
    isSearching = false
    await searching
    await look()
    expect([...seen]).toEqual([`10000 in ${index}-000001`, `10000 in ${index}-000002`])
  })

  test("sums and delta updates are exact after repeated SIGKILL, and a server that dies and comes back", async () => {
    const shop = await database("CREATE TABLE sales (id serial PRIMARY KEY, shop int, cents int)")
    const index = uniqueName()
    const options = {
      cwd: directory({ "pipeline.ts": SUMS_PIPELINE }),
      env: { SOURCE_URL: shop.url, SEARCH_URL: held.server.url, INDEX: index },
    }
    const sync = async () =>
      expect(await tailrace(["run", "pipeline.ts", "--until-idle"], options)).toMatchObject({ code: 0 })
    const sell = () => shop.run("INSERT INTO sales (shop, cents) SELECT n % 7, n FROM generate_series(1, 20) n")
    const total = async () => (await search.call("GET", `${index}/_doc/1`))._source.cents
    await sync()
    await sell()
    await sync()

    const random = seededRandom(6)
    for (let kills = 0; kills < 6; kills++) {
      const before = await total()
      const runner = spawnTailrace(["run", "pipeline.ts"], options)
      await eventually(async () => {
        await sell()
        expect(await total(), runner.output.stderr).not.toBe(before)
      })
      await sell()
      await sleep(random(40))
      if (kills === 3) {
        await held.server.kill()
        await sell()
        await eventually(() => expect(runner.output.stderr).toContain("cannot be reached"))
        await held.server.start()
        const expected = Number(await shop.value("SELECT sum(cents) FROM sales WHERE shop = 1"))
        await eventually(async () => expect(await total(), runner.output.stderr).toBe(expected))
      }
      expect((await runner.stop("SIGKILL")).code, runner.output.stderr).toBeNull()
    }
    await sync()

    const totals = (await search.hits(index, { sort: "shop" })).map(({ _source }) =>
      [_source.shop, _source.cents].map(String),
    )
    expect(totals).toEqual(await shop.rows("SELECT shop, sum(cents) FROM sales GROUP BY 1 ORDER BY 1"))
    const { count } = await search.call("GET", `${index}_log/_count`)
    expect(String(count)).toBe(await shop.value("SELECT count(*) FROM sales"))
  }, 600_000)
}
