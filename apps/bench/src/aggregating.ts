import { appendFileSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { startTailrace } from "../../../test/support/command.js"
import { measureNode, measureTailrace } from "./measure.js"
import { linesOf, type Round, type Scene } from "./workload.js"

const PIPELINE = `import { Collection, Derivation, Pipeline } from "tailrace"
import { Files } from "tailrace/files"
const integer = { type: "integer" }
const properties = { id: integer, customer: integer, cents: integer, status: { type: "string" }, note: { type: "string" } }
const orders = Collection.make("orders", { key: ["id"], schema: { type: "object", required: Object.keys(properties), properties } })
export default Pipeline.make(
  Files.capture("file", { path: "orders.jsonl", target: orders, mode: "append" }),
  Derivation.aggregate("spend", orders, { by: ["customer"], count: "orders", sum: { cents: "cents" } }),
)`

/** As the aggregate does, it takes back what a row brought to its group when the row changes. */
const LOOP = `const fs = require("node:fs"), rows = new Map(), groups = new Map()
const add = ({ customer, cents }, sign) => {
  const group = groups.get(customer) ?? groups.set(customer, { customer, orders: 0, cents: 0 }).get(customer)
  group.orders += sign
  group.cents += sign * cents
}
require("node:readline").createInterface(fs.createReadStream("orders.jsonl")).on("line", (line) => {
  const { id, customer, cents } = JSON.parse(line), before = rows.get(id), after = { customer, cents }
  if (before) add(before, -1)
  add(after, 1)
  rows.set(id, after)
}).on("close", () => {
  const sorted = [...groups.values()].filter(({ orders }) => orders > 0).sort((left, right) => left.customer - right.customer)
  fs.writeFileSync("peer.jsonl", sorted.map((group) => JSON.stringify(group) + "\\n").join(""))
})`

/** A file of `changes` JSON lines about `rows` orders, which are counted and summed for about 10,000 customers. Each change moves its order to another. */
export function aggregatingRound(scene: Scene, changes: number, rows: number): Round {
  const cwd = scene.directory()
  writeFileSync(join(cwd, "pipeline.ts"), PIPELINE)
  const lineOf = (at: number): string => {
    const id = at % rows
    return `${JSON.stringify({ id, customer: (at * 7919) % 10_007, cents: at % 99_991, status: "placed", note: String(at).padStart(64, "n") })}\n`
  }
  for (let first = 0; first < changes; first += 10_000)
    appendFileSync(
      join(cwd, "orders.jsonl"),
      Array.from({ length: 10_000 }, (_, index) => lineOf(first + index)).join(""),
    )
  return {
    tailrace: () => measureTailrace(["run", "pipeline.ts", "--until-idle"], { cwd }),
    peer: () => measureNode(["-e", LOOP], { cwd }),
    async verify() {
      const { stdout } = await startTailrace(["read", "spend", "--reduce"], { cwd }).exited
      if (stdout !== readFileSync(join(cwd, "peer.jsonl"), "utf8")) throw new Error("the two aggregates differ")
      let captured = 0
      for await (const _ of linesOf("orders", cwd)) captured++
      if (captured !== changes) throw new Error(`${captured} of ${changes} changes were captured`)
    },
  }
}
