import fc from "fast-check"
import { expect, test } from "vitest"
import { Staging } from "../src/staging.js"

function memoryState() {
  const spaces = new Map()
  const space = (name) => {
    const entries = spaces.get(name) ?? spaces.set(name, new Map()).get(name)
    return Object.assign(entries, { scan: () => [...entries] })
  }
  return { space, size: () => [...spaces.values()].reduce((sum, { size }) => sum + size, 0) }
}

const PADDINGS = [0, 50_000, 140_000].map((length) => "x".repeat(length))
const round = fc.uniqueArray(fc.tuple(fc.nat(20), fc.constantFrom(null, ...PADDINGS)), { selector: ([id]) => id })

test("whatever the rounds, look-ups and restarts, each id's last write is staged once", () => {
  const steps = fc.array(fc.oneof(round, fc.constantFrom("spread", "clear")), { maxLength: 12 })
  fc.assert(
    fc.property(steps, (all) => {
      const [state, expected] = [memoryState(), new Map()]
      for (const [at, step] of all.entries()) {
        const staging = new Staging(state, "binding")
        if (step === "spread") staging.spread()
        else if (step === "clear") {
          staging.clear()
          expected.clear()
          expect(state.size()).toBe(0)
        } else {
          const entries = step.map(([id, source]) => [`${id}`, [[id, at], null, source, null]])
          staging.add(entries, expected.size === 0)
          for (const [id, [key]] of entries) expected.set(id, key)
        }
        expect(Array.from(staging.all(), ([, [key]]) => key).sort()).toEqual([...expected.values()].sort())
        expect(staging.membership()("7")).toBe(expected.has("7"))
      }
    }),
    { seed: 1, numRuns: 100 },
  )
})
