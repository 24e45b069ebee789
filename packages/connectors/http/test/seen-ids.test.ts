import { expect, test } from "vitest"
import { SeenIds } from "../src/seen-ids.js"

test("an id counts again after its window, and the state forgets it", () => {
  const spaces = []
  const space = () => {
    const entries = new Map()
    spaces.push(entries)
    return Object.assign(entries, { scan: () => [...entries].sort() })
  }
  const seen = new SeenIds({ space }, 100)
  const arrive = (id, now) => [seen.add(id, now), seen.settle(now)][0]
  expect([arrive("a", 0), arrive("b", 50), arrive("a", 99), arrive("a", 100), arrive("a", 199)]).toEqual([
    true,
    true,
    false,
    true,
    false,
  ])
  seen.settle(1000)
  expect(spaces.map(({ size }) => size)).toEqual([0, 0])
})
