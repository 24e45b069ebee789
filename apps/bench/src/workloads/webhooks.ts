import { writeFileSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { type Measurement, type Service, startMeasured, timed } from "../measure.js"
import { linesOf, type Workload } from "../workload.js"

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

function requestOf(id: number): Buffer {
  const body = JSON.stringify({ id, type: "order.paid", cents: id % 10_000, note: "n".repeat(190) })
  return Buffer.from(`POST / HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: ${body.length}\r\n\r\n${body}`)
}

/** Sends each request once the last is answered. An HTTP client would cost more than the bare server, and hold it back. */
const postInTurn = (port: number, waiting: Array<Buffer>): Promise<void> =>
  new Promise((resolve, reject) => {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true }, sendNext).setEncoding("latin1")
    let answer = ""
    function sendNext(): void {
      const request = waiting.pop()
      if (request === undefined) socket.end(resolve)
      else socket.write(request)
    }
    socket.on("error", reject).on("close", () => reject(new Error("the server closed a connection")))
    socket.on("data", (text: string) => {
      answer += text
      if (!answer.endsWith("}")) return
      if (!answer.startsWith("HTTP/1.1 200")) return reject(new Error(answer))
      answer = ""
      sendNext()
    })
  })

/** Times the requests alone. */
async function postAll(server: Service, requests: number): Promise<Measurement> {
  const port = Number(new URL(await server.awaitLog(/http:\/\/127\.0\.0\.1:\d+/)).port)
  const waiting = Array.from({ length: requests }, (_, id) => requestOf(id))
  const all = (): Promise<unknown> => Promise.all(Array.from({ length: CONNECTIONS }, () => postInTurn(port, waiting)))
  const time = await timed(all).catch(async (error: unknown) => {
    await server.finish()
    throw error
  })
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
        const ids: Array<number> = []
        for await (const line of linesOf("events", cwd)) ids.push((JSON.parse(line) as { id: number }).id)
        const isEachOnce =
          ids.length === requests && ids.sort((left, right) => left - right).every((id, at) => id === at)
        if (!isEachOnce) throw new Error(`the ${ids.length} stored requests are not the ${requests} acknowledged ones`)
      },
    }
  },
}

export default webhooks
