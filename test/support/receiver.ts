import { once } from "node:events"
import { createServer, type IncomingHttpHeaders } from "node:http"
import type { AddressInfo } from "node:net"
import { text } from "node:stream/consumers"
import { onTestFinished } from "vitest"

export interface Received {
  readonly method: string | undefined
  readonly path: string | undefined
  readonly headers: IncomingHttpHeaders
  readonly body: string
  readonly at: number
}

type Answer = number | readonly [status: number, headers: Record<string, string>] | "silence"

/** A loopback server that records the requests it gets, and answers as told. */
export async function receiver(answer: (request: Received, count: number) => Answer = () => 200) {
  const requests: Array<Received> = []
  const server = createServer(async (request, response) => {
    const received = {
      method: request.method,
      path: request.url,
      headers: request.headers,
      body: await text(request),
      at: Date.now(),
    }
    const reply = answer(received, requests.push(received))
    if (typeof reply === "number") response.writeHead(reply).end()
    else if (reply !== "silence") response.writeHead(reply[0], reply[1]).end()
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => server.close().closeAllConnections())
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return { url, requests, bodies: () => requests.map(({ body }) => JSON.parse(body)) }
}
