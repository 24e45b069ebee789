import startSearch from "../../../../test/support/services/search.js"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import type { Workload } from "../workload.js"

const ROWS_PER_BODY = 4000
const CONCURRENT_REQUESTS = 3

const search: Workload = {
  name: "search",
  description: "200,000 rows waiting in the log, mirrored into Elasticsearch",
  peer: "the bulk API, fed bodies that were prepared beforehand",
  async prepare(scene, scale) {
    const rows = Math.ceil(2000 * scale) * 100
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

    async function fill(index: string): Promise<void> {
      await call("PUT", index, JSON.stringify({ mappings: { properties: made?.mappings.properties } }))
      const waiting = [...bodies]
      const worker = async (): Promise<void> => {
        for (let next = waiting.pop(); next; next = waiting.pop())
          await call("POST", `${index}/_bulk?filter_path=errors`, String(next[0]))
      }
      await Promise.all(Array.from({ length: CONCURRENT_REQUESTS }, worker))
      await call("POST", `${index}/_refresh`)
    }
    // Whichever side went first would otherwise pay for the JVM's warming up.
    await fill("warm")
    await call("DELETE", "warm")

    return {
      tailrace: () => measureTailrace(mirror),
      peer: () => timed(() => fill("peer")),
      async verify() {
        const query = JSON.stringify({ size: 0, aggs: { ids: { stats: { field: "id" } } } })
        for (const index of ["orders", "peer"]) {
          type Stats = { aggregations: { ids: { count: number; sum: number } } }
          const { count, sum } = (await call<Stats>("POST", `${index}/_search`, query)).aggregations.ids
          if (count !== rows || sum !== (rows * (rows + 1)) / 2)
            throw new Error(`${index} has ${count} of ${rows} rows`)
        }
      },
    }
  },
}

export default search
