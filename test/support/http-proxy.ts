import { once } from "node:events"
import { createServer, request } from "node:http"
import { connect } from "node:net"
import { onTestFinished, vi } from "vitest"

/**
 * Stands in for a company's proxy, and names itself in the environment. It wants a password, reaches only loopback, and
 * notes each request as `METHOD host:port`. Only `tunnels` makes it allow CONNECT.
 */
export async function companyProxy({ tunnels = false } = {}) {
  const seen: Array<string> = []
  const sockets = new Set<{ destroy(): void }>()
  const isKnown = ({ headers }) => headers["proxy-authorization"] === `Basic ${btoa("staff:p@ss")}`
  const server = createServer((incoming, response) => {
    if (!isKnown(incoming)) return void response.writeHead(407).end()
    const { host, port, pathname, search } = new URL(incoming.url)
    const { method, headers } = incoming
    seen.push(`${method} ${host}`)
    const outgoing = request({ host: "127.0.0.1", port, path: pathname + search, method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
    incoming.pipe(outgoing).on("error", () => response.destroy())
  })
  server.on("connect", (incoming, client) => {
    if (!tunnels || !isKnown(incoming)) return void client.end("HTTP/1.1 403 Forbidden\r\n\r\n")
    seen.push(`CONNECT ${incoming.url}`)
    const upstream = connect(Number(incoming.url.split(":").at(-1)), "127.0.0.1")
    for (const socket of [client, upstream]) sockets.add(socket.on("error", () => {}))
    client.write("HTTP/1.1 200 OK\r\n\r\n")
    client.pipe(upstream).pipe(client)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  const url = `http://staff:p%40ss@127.0.0.1:${server.address().port}`
  const env = { HTTP_PROXY: url, HTTPS_PROXY: url, NO_PROXY: "", http_proxy: "", https_proxy: "", no_proxy: "" }
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
  onTestFinished(() => {
    vi.unstubAllEnvs()
    for (const socket of sockets) socket.destroy()
    server.close().closeAllConnections()
  })
  return { seen, env }
}
