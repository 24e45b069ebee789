import { execFileSync } from "node:child_process"
import { readdirSync, statSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { startTailrace } from "../../../../test/support/command.js"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const ROWS = 20_000
const ROWS_PER_UPDATE = 100
const UPDATE_EVERY_MILLIS = 20
const PERIODS = 10
const SAMPLES_PER_PERIOD = 30

/** The last three periods may exceed the three after the warm-up by this share. */
const TOLERANCE = 0.15

const residentMegabytes = (pid: number | undefined): number =>
  Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)], { encoding: "utf8" })) / 1024

const diskMegabytes = (directory: string): number =>
  readdirSync(directory, { recursive: true, encoding: "utf8" })
    .map((name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, size) => sum + size, 0) /
  2 ** 20

const mean = (values: ReadonlyArray<number>): number => values.reduce((sum, value) => sum + value, 0) / values.length

function expectFlat(what: string, byPeriod: ReadonlyArray<number>): void {
  const [early, late] = [mean(byPeriod.slice(2, 5)), mean(byPeriod.slice(-3))]
  if (late > early * (1 + TOLERANCE)) throw new Error(`${what} grew from ${early.toFixed(1)} to ${late.toFixed(1)} MB`)
}

const soak: Workload = {
  name: "soak",
  description:
    "ten minutes of updates to 20,000 rows, mirrored with a retention of 10 s; memory and disk must stay flat",
  peer: "the planned length (there is no peer)",
  isLong: true,
  async prepare(scene, scale) {
    const server = await scene.server()
    const source = await scene.database(server, `${ORDERS}; ${insertOrders(1, ROWS)}`)
    const [copy, dataDir] = [await scene.database(server), scene.directory()]
    const mirror = ["mirror", source.url, copy.url, "--data-dir", dataDir, "--retention", "10s"]
    await measureTailrace([...mirror, "--until-idle"])
    const periodMillis = 60_000 * scale
    const [memory, disk]: [Array<number>, Array<number>] = [[], []]
    let updates = 0

    async function loadFor(millis: number): Promise<void> {
      for (const end = performance.now() + millis; performance.now() < end; updates += ROWS_PER_UPDATE) {
        const first = (updates % ROWS) + 1
        const update = `UPDATE orders SET amount = amount + 1 WHERE id >= ${first} AND id < ${first + ROWS_PER_UPDATE}`
        await Promise.all([source.run(update), sleep(UPDATE_EVERY_MILLIS)])
      }
    }

    async function run(): Promise<void> {
      const runner = startTailrace(mirror)
      scene.defer(() => runner.stop("SIGKILL"))
      for (let period = 1; period <= PERIODS; period++) {
        const [resident, stored]: [Array<number>, Array<number>] = [[], []]
        while (resident.length < SAMPLES_PER_PERIOD) {
          await loadFor(periodMillis / SAMPLES_PER_PERIOD)
          if (runner.child.exitCode !== null) throw new Error(`the mirror ended:\n${runner.output.stderr}`)
          resident.push(residentMegabytes(runner.child.pid))
          stored.push(diskMegabytes(dataDir))
        }
        memory.push(mean(resident))
        disk.push(mean(stored))
        const figures = `${mean(resident).toFixed(0)} MB resident, ${mean(stored).toFixed(1)} MB on disk`
        console.log(`  minute ${(period * scale).toFixed(1)}: ${updates.toLocaleString("en-US")} updates, ${figures}`)
      }
      await runner.stop()
    }

    return {
      tailrace: async () => ({ ...(await timed(run)), peakMegabytes: Math.max(...memory) }),
      peer: async () => ({ seconds: (PERIODS * periodMillis) / 1000 }),
      async verify() {
        await measureTailrace([...mirror, "--until-idle"])
        await expectEqualTables("orders", source, copy)
        expectFlat("resident memory", memory)
        expectFlat("the data directory", disk)
      },
    }
  },
}

export default soak
