import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Pool } from "undici"
import { startTailrace } from "../../../../test/support/command.js"
import { type Measurement, type Service, startMeasured, timed } from "../measure.js"
import type { Workload } from "../workload.js"

const CONNECTIONS = 64

const PIPELINE = `import { Pipeline } from "tailrace"
import { Http } from "tailrace/http"
export default Pipeline.make(Http.capture("hooks", { listen: "127.0.0.1:0", paths: { "/": Http.collection("events") } }))`

const BARE_SERVER = `const server = require("node:http").createServer((request, response) => {
  const chunks = []
  request.on("data", (chunk) => chunks.push(chunk)).on("end", () => {
    JSON.parse(Buffer.concat(chunks))
    response.end('{"published":1}')
  })
}).listen(0, "127.0.0.1", () => console.error("http://127.0.0.1:" + server.address().port))
process.on("SIGTERM", () => process.exit())`

/** Times the requests alone, each connection waiting for one answer before it sends the next. */
async function postAll(server: Service, requests: number): Promise<Measurement> {
  const pool = new Pool(await server.awaitLog(/http:\/\/127\.0\.0\.1:\d+/), { connections: CONNECTIONS })
  let sent = 0
  const send = async (): Promise<void> => {
    while (sent < requests) {
      const body = JSON.stringify({ id: ++sent, type: "order.paid", cents: sent % 10_000, note: "n".repeat(190) })
      const answer = await pool.request({ method: "POST", path: "/", body })
      const text = await answer.body.text()
      if (answer.statusCode !== 200) throw new Error(text)
    }
  }
  const time = await timed(() => Promise.all(Array.from({ length: CONNECTIONS }, send))).catch(
    async (error: unknown) => {
      await server.finish()
      throw error
    },
  )
  await pool.destroy()
  return { ...time, ...(await server.finish()) }
}

const webhooks: Workload = {
  name: "webhooks",
  description: "100,000 requests of 250 bytes over 64 connections, each answered once it is durable",
  peer: "a bare node:http server that parses and drops",
  async prepare(scene, scale) {
    const requests = Math.round(100_000 * scale)
    const cwd = scene.directory()
    writeFileSync(join(cwd, "pipeline.ts"), PIPELINE)
    return {
      tailrace: () => postAll(startMeasured(["run", "pipeline.ts"], { cwd }), requests),
      peer: () => postAll(startMeasured([], {}, ["-e", BARE_SERVER]), requests),
      verify: async () => {
        const { stdout } = await startTailrace(["read", "events"], { cwd }).exited
        const stored = stdout.split("\n").length - 1
        if (stored !== requests) throw new Error(`${stored} of ${requests} acknowledged requests are stored`)
      },
    }
  },
}

export default webhooks
