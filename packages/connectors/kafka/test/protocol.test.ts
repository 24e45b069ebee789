import { expect, test } from "vitest"
import { requestFrame } from "../../../../test/support/kafka-endpoint.js"
import { seededRandom } from "../../../../test/support/random.js"
import { Malformed } from "../src/protocol/bytes.js"
import { crc32c } from "../src/protocol/crc32c.js"
import { APIS, decodeRequest } from "../src/protocol/messages.js"

const partitions = [{ index: 1, offset: 2 ** 40, timestamp: -2, metadata: "é" }, {}]
const body = {
  group: "readers",
  groups: ["a", "b"],
  member: "m".repeat(200),
  credentials: Buffer.from("\0user\0token"),
  protocols: [{ name: "range", metadata: Buffer.from("abc") }],
  assignments: [{ member: "m", assignment: Buffer.from("abc") }],
  resources: [{ name: "orders", keys: ["k"] }],
  topics: [{ name: "orders", partitions }],
}

const frames = Object.entries(APIS).flatMap(([name, { min, max }]) =>
  Array.from({ length: max - min + 1 }, (_, step) => {
    const own = name === "offsetFetch" ? { ...body, topics: [{ name: "orders", partitions: [0, 1] }] } : body
    return { name, version: min + step, frame: requestFrame(name, own, min + step) }
  }),
)

test("every version of every request reads back as it was written", () => {
  for (const { name, version, frame } of frames) {
    const request = decodeRequest(frame)
    expect(request).toMatchObject({ name, version, client: "test" })
    expect(requestFrame(name, request.body, version)).toEqual(frame)
  }
})

test("a frame that is cut short is malformed", () => {
  for (const { frame } of frames) expect(() => decodeRequest(frame.subarray(0, -1))).toThrow(Malformed)
})

test("a frame cannot make more objects than the bound allows", () => {
  const frame = requestFrame("describeGroups", { groups: Array(70_000).fill("") })
  expect(() => decodeRequest(frame)).toThrow("too many items")
})

test.each([1, 2])("mutated frames are read or found malformed, with seed %i", (seed) => {
  const random = seededRandom(seed)
  const extremes = ["ff", "7fffffff", "ffffffff", "80000000", "ffffffffff0f", "00"].map((hex) =>
    Buffer.from(hex, "hex"),
  )
  const outcomes = { read: 0, malformed: 0 }
  for (let round = 0; round < 10_000; round++) {
    let { frame } = frames[random(frames.length)]
    for (let edits = 1 + random(3); edits > 0; edits--) {
      const at = random(frame.length + 1)
      const patch = random(2) ? extremes[random(extremes.length)] : Buffer.of(random(256))
      frame = Buffer.concat([frame.subarray(0, at), patch, frame.subarray(at + [0, patch.length, 9][random(3)])])
    }
    try {
      decodeRequest(frame)
      outcomes.read++
    } catch (error) {
      if (!(error instanceof Malformed)) throw new Error(`${frame.toString("hex")} threw ${error}`)
      outcomes.malformed++
    }
  }
  expect(Math.min(outcomes.read, outcomes.malformed)).toBeGreaterThan(1000)
})

test("CRC-32C gives its known check values", () => {
  expect([Buffer.from("123456789"), Buffer.alloc(32), Buffer.alloc(0)].map(crc32c)).toEqual([0xe3069283, 0x8a9136aa, 0])
})
