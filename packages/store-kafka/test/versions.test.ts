import { once } from "node:events"
import { type AddressInfo, createServer } from "node:net"
import { expect, onTestFinished, test } from "vitest"
import { parseAddress } from "../src/address.js"
import { Cluster } from "../src/client/cluster.js"
import { listTopics } from "../src/client/topics.js"

const [API_VERSIONS, METADATA] = [18, 3]

test("a broker that lacks a request's version is named with it, and is not sent the request", async () => {
  const asked: Array<number> = []
  // It stands in for a broker whose Metadata ends at version 8.
  const broker = createServer((socket) =>
    socket
      .on("error", () => {})
      .on("data", (request) => {
        asked.push(request.readInt16BE(4))
        const body = [...request.subarray(8, 12), 0, 0, 2, 0, METADATA, 0, 0, 0, 8, 0, 0, 0, 0, 0, 0]
        socket.write(Buffer.from([0, 0, 0, body.length, ...body]))
      }),
  ).listen(0, "127.0.0.1")
  await once(broker, "listening")
  const cluster = new Cluster(parseAddress(`kafka://127.0.0.1:${(broker.address() as AddressInfo).port}`))
  onTestFinished(() => {
    cluster.close()
    broker.close()
  })
  await expect(listTopics(cluster)).rejects.toMatchObject({
    _tag: "Blocked",
    message: "Tailrace needs version 9 of the request Metadata, and this broker has 0 to 8",
  })
  expect(asked).toEqual([API_VERSIONS])
})
