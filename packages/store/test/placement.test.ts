import { splitRange } from "@tailrace/documents"
import { expect, test } from "vitest"
import { seededRandom } from "../../../test/support/random.js"
import { place, positionOf, shardName } from "../src/index.js"

const task = (name, count, needsPrimary = false) =>
  splitRange(count).map((range) => ({ task: name, range, needsPrimary }))
const members = (names, owners = {}) =>
  names.map((name) => ({ name, isPrimary: true, owns: Object.keys(owners).filter((shard) => owners[shard] === name) }))
const spread = (shards, names, owners) => {
  const counts = names.map((name) => shards.filter((shard) => owners[shardName(shard)] === name).length)
  return Math.max(...counts) - Math.min(...counts)
}

test("a shard knows its place among its task's", () => {
  for (const count of [1, 2, 3, 7, 100, 256])
    expect(task("t", count).map(positionOf)).toEqual(Array.from({ length: count }, (_, index) => ({ index, count })))
})

test("as members come and go, every shard has an owner, each task is spread evenly, and a settled group stays so", () => {
  const random = seededRandom(3)
  for (let trial = 0; trial < 300; trial++) {
    const tasks = Array.from({ length: 1 + random(5) }, (_, index) => task(`t${index}`, random(2) ? 1 : 1 + random(8)))
    let owners = {}
    for (let change = 0; change < 5; change++) {
      const names = ["a", "b", "c", "d", "e"].filter((name) => name === "c" || random(3) > 0)
      owners = place(tasks.flat(), members(names, owners)).owners
      expect(tasks.flat().every((shard) => names.includes(owners[shardName(shard)]))).toBe(true)
      for (const shards of tasks) expect(spread(shards, names, owners)).toBeLessThanOrEqual(1)
      expect(spread(tasks.flat(), names, owners)).toBeLessThanOrEqual(1)
      expect(place(tasks.flat(), members(names, owners)).owners).toEqual(owners)
    }
  }
})

test("only a dead member's shards move, and a port is opened only by a runner's first process", () => {
  const shards = [...task("hooks", 1, true), ...task("sums", 3), ...task("copy", 1), ...task("index", 1)]
  const { owners } = place(shards, members(["a", "b", "c"]))
  const after = place(shards, members(["a", "b"], owners)).owners
  expect(Object.keys(owners).filter((name) => owners[name] !== after[name] && owners[name] !== "c")).toEqual([])
  const workers = members(["worker", "runner"]).map((each) => ({ ...each, isPrimary: each.name === "runner" }))
  expect(place(shards, workers).owners[shardName(shards[0])]).toBe("runner")
})
