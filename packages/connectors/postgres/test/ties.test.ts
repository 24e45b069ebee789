import { expect, test } from "vitest"
import { mayTie } from "../src/batch/ties.js"

test.each([
  ["1.0", "1.00", true],
  ["1.50", "1.5", true],
  ["-0", "0", true],
  ["Émile ", "emile", true],
  ["10", "100", false],
  ["1.05", "1.5", false],
  ["2024-01-01 10:00:00.1", "2024-01-01 10:00:00.11", false],
])("cursor values %s and %s may tie: %s", (left, right, expected) => {
  expect(mayTie(left, right)).toBe(expected)
})
