import { setTimeout as sleep } from "node:timers/promises"
import { type Started, startTailrace } from "../../../../test/support/command.js"
import startKafka from "../../../../test/support/services/kafka.js"
import { type Measurement, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const takeover: Workload = {
  name: "takeover",
  description: "from the SIGKILL of the runner that has a mirror's capture, until another has copied a new row",
  peer: "one runner on the embedded store, started again at once",
  async prepare(scene) {
    const [server, kafka] = [await scene.server(), await startKafka()]
    scene.defer(() => kafka.stop())
    const source = await scene.database(server, `${ORDERS}; ${insertOrders(1, 10_000)}`)
    const [shared, single] = [await scene.database(server), await scene.database(server)]
    let lastId = 10_000

    function start(copy: typeof source, ...flags: Array<string>): Started {
      const runner = startTailrace(["mirror", source.url, copy.url, ...flags])
      scene.defer(() => runner.stop("SIGKILL"))
      return runner
    }
    async function awaitCopied(copy: typeof source): Promise<void> {
      await source.run(insertOrders(++lastId, lastId))
      while ((await copy.value(`SELECT count(*) FROM orders WHERE id = ${lastId}`).catch(() => "0")) === "0")
        await sleep(20)
    }
    const recovery = (victim: Started, copy: typeof source, restart?: () => unknown): Promise<Measurement> =>
      timed(async () => {
        await victim.stop("SIGKILL")
        restart?.()
        await awaitCopied(copy)
      })

    return {
      async tailrace() {
        const runners = [1, 2].map(() => start(shared, "--store", kafka.url, "--data-dir", scene.directory()))
        const standings = (): Array<string> =>
          runners.map(({ output }) => /one of 2 in.*/.exec(output.stderr)?.[0] ?? "")
        while (standings().includes("")) {
          const ended = runners.find(({ child }) => child.exitCode !== null)
          if (ended !== undefined) throw new Error(ended.output.stderr)
          await sleep(20)
        }
        await awaitCopied(shared)
        return recovery(runners[standings().findIndex((text) => text.includes("/source@"))] as Started, shared)
      },
      async peer() {
        const flags = ["--data-dir", scene.directory()]
        const runner = start(single, ...flags)
        await awaitCopied(single)
        return recovery(runner, single, () => start(single, ...flags))
      },
      async verify() {
        for (const copy of [shared, single]) {
          while ((await copy.value("SELECT max(id) FROM orders")) !== String(lastId)) await sleep(20)
        }
        await expectEqualTables("orders", source, shared, single)
      },
    }
  },
}

export default takeover
