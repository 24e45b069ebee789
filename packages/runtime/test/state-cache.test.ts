import { FULL_RANGE } from "@tailrace/documents"
import { EmbeddedStore, Store } from "@tailrace/store"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { seededRandom } from "../../../test/support/random.js"
import { StateCache } from "../src/state-cache.js"

const withState = (body) =>
  Effect.flatMap(Store, (store) => store.open({ task: "t", range: FULL_RANGE })).pipe(
    Effect.map(({ state }) => body(state)),
    Effect.scoped,
    Effect.provide(EmbeddedStore.layer(directory())),
    Effect.runPromise,
  )

test("behaves as a map, across flushes and past the size of its cache", () =>
  withState((stored) => {
    const random = seededRandom(7)
    const cache = new StateCache(stored)
    const space = cache.space("s")
    const model = new Map()
    for (let step = 0; step < 6000; step++) {
      const key = String(random(900))
      const action = random(100)
      if (action < 45) {
        const value = [null, 0, false, 2n ** 60n, `${step}`.repeat(30_000)][random(5)]
        space.set(key, value)
        model.set(key, value)
      } else if (action < 55) {
        space.delete(key)
        model.delete(key)
      } else if (action < 57) cache.flush()
      else if (action < 58) {
        const keys = [...model.keys()].filter((other) => other.startsWith(key[0])).sort()
        expect([...space.scan(key[0])].map(([found]) => found)).toEqual(keys)
        expect([...space.scan(key[0], "descending")].map(([found]) => found)).toEqual(keys.reverse())
      } else expect(space.get(key) === model.get(key)).toBe(true)
    }
  }))

test("a capture's writes reach the store only with their own emission", () =>
  withState((stored) => {
    const cache = new StateCache(stored, true)
    const space = cache.space("s")
    space.set("a", 1)
    cache.detach()
    space.set("a", 2)
    cache.storeDetached()
    expect([...space.scan()]).toEqual([["a", 2]])
    expect(stored.get("s", "a")).toBe("1")
  }))

test.each(["", "a", "\u{10ffff}", "a\ud7ff"])(
  "a scan of %j finds the keys that go on with the last character",
  (prefix) =>
    withState((stored) => {
      const space = new StateCache(stored).space("s")
      const key = `${prefix}\u{10ffff}\u{10ffff}\u{10ffff}`
      space.set(key, 1)
      if (prefix !== "") for (const other of ["b", "`"]) space.set(other, 2)
      for (const order of ["ascending", "descending"]) expect([...space.scan(prefix, order)]).toEqual([[key, 1]])
    }),
)
