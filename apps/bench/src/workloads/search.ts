import startSearch from "../../../../test/support/services/search.js"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import type { Workload } from "../workload.js"

const ROWS_PER_BODY = 4000
const CONCURRENT_REQUESTS = 3
const SUMMED = ["id", "customer_id", "amount"]

const search: Workload = {
  name: "search",
  description: "1,000,000 rows waiting in the log, mirrored into Elasticsearch",
  peer: "the bulk API, fed bodies that were prepared beforehand",
  async prepare(scene, scale) {
    const rows = Math.ceil(10_000 * scale) * 100
    const server = await startSearch({ product: "elasticsearch" })
    scene.defer(() => server.stop())
    async function call<Answer>(method: string, path: string, body?: string): Promise<Answer> {
      const headers = { "content-type": "application/json" }
      const response = await fetch(`${server.url}/${path}`, { method, headers, body: body ?? null })
      if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`)
      return (await response.json()) as Answer
    }

    const source = await scene.database(await scene.server(), ORDERS)
    const mirror = [
      "mirror",
      source.url,
      `elasticsearch+${server.url}`,
      "--data-dir",
      scene.directory(),
      "--until-idle",
    ]
    await measureTailrace(mirror)
    await source.run(
      `DO $$ BEGIN FOR low IN 1..${rows} BY 100 LOOP ${insertOrders("low", "low + 99")}; COMMIT; END LOOP; END $$`,
    )
    const bodies = await source.rows(`
      SELECT string_agg('{"index":{"_id":"' || id || E'"}}\\n' || row_to_json(orders) || E'\\n', '')
      FROM orders GROUP BY id / ${ROWS_PER_BODY}`)
    const [made] = Object.values(
      await call<Record<string, { mappings: { properties: unknown } }>>("GET", "orders/_mapping"),
    )

    const create = (index: string): Promise<unknown> =>
      call("PUT", index, JSON.stringify({ mappings: { properties: made?.mappings.properties } }))
    async function fill(index: string, waiting: typeof bodies): Promise<void> {
      const worker = async (): Promise<void> => {
        for (let next = waiting.pop(); next; next = waiting.pop())
          await call("POST", `${index}/_bulk?filter_path=errors`, String(next[0]))
      }
      await Promise.all(Array.from({ length: CONCURRENT_REQUESTS }, worker))
      await call("POST", `${index}/_refresh`)
    }
    // Whichever side went first would otherwise pay for the JVM's warming up.
    await create("warm")
    await fill("warm", bodies.slice(0, 50))
    await call("DELETE", "warm")
    await create("peer")

    return {
      tailrace: () => measureTailrace(mirror),
      peer: () => timed(() => fill("peer", [...bodies])),
      async verify() {
        const aggs = Object.fromEntries(SUMMED.map((field) => [field, { sum: { field } }]))
        const filter = [
          { match: { status: "placed" } },
          ...["note", "placed_at"].map((field) => ({ exists: { field } })),
        ]
        const query = JSON.stringify({ size: 0, track_total_hits: true, query: { bool: { filter } }, aggs })
        const expected = await source.value(
          `SELECT concat_ws(' ', count(*), ${SUMMED.map((field) => `round(sum(${field}))`)}) FROM orders`,
        )
        for (const index of ["orders", "peer"]) {
          type Found = { hits: { total: { value: number } }; aggregations: Record<string, { value: number }> }
          const { hits, aggregations } = await call<Found>("POST", `${index}/_search`, query)
          const found = [hits.total.value, ...SUMMED.map((field) => Math.round(aggregations[field]?.value ?? 0))].join(
            " ",
          )
          if (found !== expected) throw new Error(`${index} has ${found}, but the source has ${expected}`)
        }
      },
    }
  },
}

export default search
