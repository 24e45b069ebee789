import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { Pool } from "undici"
import { type Started, startProcess, startTailrace } from "../../../../test/support/command.js"
import { type Measurement, timed } from "../measure.js"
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
}).listen(0, "127.0.0.1", () => console.error("http://127.0.0.1:" + server.address().port))`

/** Times the requests alone, each connection waiting for one answer before it sends the next. */
async function postAll(server: Started, requests: number): Promise<Measurement> {
  const address = (): string | undefined => /http:\/\/127\.0\.0\.1:\d+/.exec(server.output.stderr)?.[0]
  while (address() === undefined && server.child.exitCode === null) await sleep(20)
  const origin = address()
  if (origin === undefined) throw new Error(server.output.stderr)
  const pool = new Pool(origin, { connections: CONNECTIONS })
  let sent = 0
  const send = async (): Promise<void> => {
    while (sent < requests) {
      const body = JSON.stringify({ id: ++sent, type: "order.paid", cents: sent % 10_000, note: "n".repeat(190) })
      const answer = await pool.request({ method: "POST", path: "/", body })
      const text = await answer.body.text()
      if (answer.statusCode !== 200) throw new Error(text)
    }
  }
  try {
    return await timed(() => Promise.all(Array.from({ length: CONNECTIONS }, send)))
  } finally {
    await pool.destroy()
    await server.stop("SIGKILL")
  }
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
      tailrace: () => postAll(startTailrace(["run", "pipeline.ts"], { cwd }), requests),
      peer: () => postAll(startProcess(process.execPath, ["-e", BARE_SERVER]), requests),
      verify: async () => {
        const { stdout } = await startTailrace(["read", "events"], { cwd }).exited
        const stored = stdout.split("\n").length - 1
        if (stored !== requests) throw new Error(`${stored} of ${requests} acknowledged requests are stored`)
      },
    }
  },
}

export default webhooks
