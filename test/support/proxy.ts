import { once } from "node:events"
import { createServer } from "node:http"
import { createServer as createTlsServer } from "node:https"
import { buffer } from "node:stream/consumers"
import { onTestFinished } from "vitest"

/**
 * Stands on loopback before a real server, to inject faults. `handle` gets each request, and `forward`, which passes it
 * on. It gives the answer, or nothing to cut the connection.
 */
export async function faultyProxy(target: string, handle, tls?: { key: string; cert: string }): Promise<string> {
  const listener = async (incoming, response) => {
    const { host: _, connection: __, "content-length": ___, "transfer-encoding": ____, ...headers } = incoming.headers
    const request = { method: incoming.method, path: incoming.url, headers, body: await buffer(incoming) }
    const forward = async (body = request.body) => {
      const sent = { method: request.method, headers, redirect: "manual", ...(body.length > 0 && { body }) }
      const answer = await fetch(target + request.path, sent)
      const kept = [...answer.headers].filter(([name]) => ["location", "range", "x-elastic-product"].includes(name))
      return { status: answer.status, headers: Object.fromEntries(kept), body: await answer.text() }
    }
    const answer = await Promise.resolve(handle(request, forward)).catch(() => undefined)
    if (answer === undefined) return void response.destroy()
    const body = typeof answer.body === "string" ? answer.body : JSON.stringify(answer.body ?? {})
    response.writeHead(answer.status, { "content-type": "application/json", ...answer.headers }).end(body)
  }
  const server = (tls ? createTlsServer(tls, listener) : createServer(listener)).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => void server.close().closeAllConnections())
  return `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`
}
