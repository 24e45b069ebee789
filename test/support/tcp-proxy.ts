import { once } from "node:events"
import { connect, createServer } from "node:net"
import { onTestFinished } from "vitest"

/**
 * Stands on loopback before a real server, to break its connections. `onSend` sees what a client sends before the
 * server does, and may act on that connection's link. If it gives a promise, the server has to wait for that.
 */
export async function tcpProxy(target: string, onSend = (_text: string, _link): unknown => undefined) {
  const { hostname, port } = new URL(target)
  const links = new Set()
  const proxy = { url: "", links, refuses: false, refused: 0, onSend }
  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.refuses) {
      proxy.refused++
      return void client.destroy()
    }
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true })
    let isStalled = false
    let onReply: (() => void) | undefined
    const link = {
      cut() {
        isStalled = true
        links.delete(link)
        client.destroy()
        upstream.destroy()
      },
      /** Nothing passes any more, and neither end hears that the other has gone. */
      stall() {
        isStalled = true
      },
      /** The server gets the request, and `fault` strikes before its reply is passed on. */
      beforeReply(fault: () => void) {
        onReply = fault
      },
    }
    links.add(link)
    client.on("data", async (chunk) => {
      const delay = isStalled ? undefined : proxy.onSend(chunk.toString("latin1"), link)
      if (delay instanceof Promise) {
        client.pause()
        await delay
        client.resume()
      }
      if (!isStalled) upstream.write(chunk)
    })
    upstream.on("data", (chunk) => {
      onReply?.()
      if (!isStalled) client.write(chunk)
    })
    for (const [end, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      end.on("error", () => {}).on("close", () => isStalled || other.end())
    }
  }).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => {
    server.close()
    for (const link of links) link.cut()
  })
  proxy.url = Object.assign(new URL(target), { port: server.address().port }).href
  return proxy
}
