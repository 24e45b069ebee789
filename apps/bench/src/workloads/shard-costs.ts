import { writeFileSync } from "node:fs"
import { join } from "node:path"
import startKafka from "../../../../test/support/services/kafka.js"
import { type Measurement, measureTailrace } from "../measure.js"
import { ORDERS, ORDERS_COLLECTION, writeBacklog } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const PIPELINE = `import { Collection, Derivation, Pipeline } from "tailrace"
import { Postgres } from "tailrace/postgres"
const { SOURCE_URL, COPY_URL, TASKS } = process.env
const orders = ${ORDERS_COLLECTION}
const parts = [
  Postgres.capture("db", { url: SOURCE_URL, tables: { "public.orders": orders } }),
  Derivation.aggregate("spend", orders, { by: ["customer_id"], count: "orders", sum: { amount: "amount" } }),
  Postgres.materialize("copy", { url: COPY_URL, tables: { orders } }),
]
export default Pipeline.make(...parts.slice(0, Number(TASKS)))`

const shardCosts: Workload = {
  name: "shard-costs",
  description: "the backlog through a capture, then an aggregate, then a materialization, each alone, on Kafka",
  peer: "the same on the embedded store",
  async prepare(scene, scale) {
    const [from, to, kafka] = [await scene.server(), await scene.server(), await startKafka()]
    scene.defer(() => kafka.stop())
    const source = await scene.database(from, ORDERS)
    const copies = [await scene.database(to, ORDERS), await scene.database(to, ORDERS)]
    const [onKafka, embedded] = [["--store", kafka.url], []].map((flags, index) => {
      const cwd = scene.directory()
      writeFileSync(join(cwd, "pipeline.ts"), PIPELINE)
      const env = { SOURCE_URL: source.url, COPY_URL: copies[index]?.url ?? "" }
      return (tasks: number): Promise<Measurement> =>
        measureTailrace(["run", "pipeline.ts", "--until-idle", ...flags], {
          cwd,
          env: { ...env, TASKS: String(tasks) },
        })
    }) as [Run, Run]
    for (const run of [onKafka, embedded]) await run(1)
    await writeBacklog(source, 500_000 * scale)

    async function costsOf(run: Run): Promise<Measurement> {
      const stages = [await run(1), await run(2), await run(3)]
      const [captureMicros, aggregateMicros, copyMicros] = stages.map(
        ({ cpuSeconds = Number.NaN }) => cpuSeconds / scale,
      )
      return {
        seconds: stages.reduce((sum, { seconds = 0 }) => sum + seconds, 0),
        captureMicros,
        aggregateMicros,
        copyMicros,
      }
    }
    return {
      tailrace: () => costsOf(onKafka),
      peer: () => costsOf(embedded),
      verify: () => expectEqualTables("orders", source, ...copies),
    }
  },
}

type Run = (tasks: number) => Promise<Measurement>

export default shardCosts
