import { createHash } from "node:crypto"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { startProcess, startTailrace } from "../../../../test/support/command.js"
import { installKcat, kcatLogin } from "../../../../test/support/kcat.js"
import { freePort } from "../../../../test/support/ports.js"
import startKafka from "../../../../test/support/services/kafka.js"
import { type Measurement, measureTailrace, timed } from "../measure.js"
import type { Workload } from "../workload.js"

const [TASK, TOKEN] = ["bench/kafka", "bench"]
const [integer, string] = [{ type: "integer" }, { type: "string" }]
const SCHEMA = {
  type: "object",
  required: ["id"],
  properties: { id: integer, customer: integer, status: string, note: string },
}

const catalogOf = (listen: string): object => ({
  collections: { orders: { key: ["/id"], schema: SCHEMA } },
  captures: {
    files: {
      endpoint: { connector: { image: "source-file", config: { path: "orders.jsonl" } } },
      bindings: [{ resource: {}, target: "orders" }],
    },
  },
  materializations: {
    [TASK]: {
      endpoint: { dekaf: { config: { listen, token: TOKEN, format: "json" } } },
      bindings: [{ source: "orders", resource: {}, fields: { exclude: ["flow_published_at"] } }],
    },
  },
})

/** kcat stops fetching for a while when its queue is full, which would hide how fast the server is. */
const QUEUE = ["-X", "queued.min.messages=10000000", "-X", "queued.max.messages.kbytes=1048576"]

const kafkaEndpoint: Workload = {
  name: "kafka-endpoint",
  description: "kcat reads 1,000,000 JSON records from one partition; Tailrace has just started, so none is cached",
  peer: "Apache Kafka, holding the same records",
  async prepare(scene, scale) {
    const count = Math.ceil(1_000_000 * scale)
    const cwd = scene.directory()
    const listen = `127.0.0.1:${await freePort()}`
    const line = (id: number): string =>
      `${JSON.stringify({ id, customer: id % 1000, status: "paid", note: `${id}`.padEnd(64, "x") })}\n`
    writeFileSync(join(cwd, "orders.jsonl"), Array.from({ length: count }, (_, id) => line(id)).join(""))
    writeFileSync(join(cwd, "flow.json"), JSON.stringify(catalogOf(listen)))
    await measureTailrace(["run", "flow.json", "--until-idle"], { cwd })

    const { command, env } = await installKcat()
    const kcat = async (file: string, ...args: Array<string>): Promise<void> => {
      const script = ["-c", `exec "$@" > ${file}`, "sh", command, "-t", "orders", "-K", "\t", "-q", ...args]
      const { code, stderr } = await startProcess("sh", script, { cwd, env }).exited
      if (code !== 0) throw new Error(`kcat failed:\n${stderr}`)
    }
    const startRunner = async (): Promise<() => Promise<unknown>> => {
      const { output, stop, child } = startTailrace(["run", "flow.json"], { cwd })
      scene.defer(stop)
      while (!output.stderr.includes("serving Kafka")) {
        if (child.exitCode !== null) throw new Error(output.stderr)
        await sleep(50)
      }
      return stop
    }
    const ours = ["-b", listen, ...kcatLogin(TASK, TOKEN)]
    const all = ["-C", "-o", "beginning", "-c", `${count}`, ...QUEUE]
    const stopFirst = await startRunner()
    await kcat("records", ...ours, ...all)
    await stopFirst()
    const broker = await startKafka()
    scene.defer(() => broker.stop())
    const theirs = ["-b", new URL(broker.url).host]
    await kcat("produced", ...theirs, "-P", "-X", "enable.idempotence=true", "-l", "records")
    await startRunner()

    const measure = async (name: string, server: ReadonlyArray<string>): Promise<Measurement> => {
      const measured = await timed(() => kcat(name, ...server, ...all))
      console.log(
        `  kcat from ${name}: ${Math.round(count / (measured.seconds ?? Number.NaN)).toLocaleString("en")} records a second`,
      )
      return measured
    }
    const digest = (name: string): string =>
      createHash("sha256")
        .update(readFileSync(join(cwd, name)))
        .digest("hex")
    return {
      tailrace: () => measure("Tailrace", ours),
      peer: () => measure("Kafka", theirs),
      async verify() {
        if (digest("Tailrace") !== digest("Kafka")) throw new Error("kcat read different records from the two")
      },
    }
  },
}

export default kafkaEndpoint
