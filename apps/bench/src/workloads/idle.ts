import { readdirSync, readFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { startMeasured } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const SECONDS = 20

/** Of all a process's threads, as Linux counts them. */
const cpuNanosOf = (pid: number | undefined): number =>
  readdirSync(`/proc/${pid}/task`).reduce(
    (sum, thread) => sum + Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10),
    0,
  )

const idle: Workload = {
  name: "idle",
  description: "a mirror with nothing to do, for twenty seconds",
  async prepare(scene) {
    const server = await scene.server()
    const [source, copy] = [
      await scene.database(server, `${ORDERS}; ${insertOrders(1, 100)}`),
      await scene.database(server),
    ]
    return {
      async tailrace() {
        const runner = startMeasured(["mirror", source.url, copy.url, "--data-dir", scene.directory()])
        await runner.awaitLog(/caught up/)
        await sleep(10_000)
        const before = cpuNanosOf(runner.pid)
        await sleep(SECONDS * 1000)
        const corePercent = (cpuNanosOf(runner.pid) - before) / (SECONDS * 1e7)
        return { corePercent, peakMegabytes: (await runner.finish()).peakMegabytes }
      },
      verify: () => expectEqualTables("orders", source, copy),
    }
  },
}

export default idle
