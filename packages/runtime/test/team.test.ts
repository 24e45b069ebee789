import { Collection, Pipeline } from "@tailrace/pipeline"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { listCapture, memoryDestination } from "../../../test/support/memory-connectors.js"
import { fingerprintOf } from "../src/index.js"
import { openCalls } from "../src/team/calls.js"

test("a call that the mail repeats is answered once", async () => {
  const listeners = new Map()
  const mailOf = (self) => ({
    self,
    listen: (listener) => Effect.sync(() => listeners.set(self, listener)),
    send: (to, text) => Effect.sync(() => [1, 2].map(() => listeners.get(to)(self, text))),
  })
  let total = 0
  const answers = await Effect.gen(function* () {
    yield* openCalls(mailOf("owner"), { add: (amount) => Effect.sync(() => (total += amount)) })
    const { ask } = yield* openCalls(mailOf("other"), {})
    return yield* Effect.forEach([1, 10], (amount) => ask("owner", "add", amount, "1 minute"))
  }).pipe(Effect.scoped, Effect.runPromise)
  expect([answers, total]).toEqual([[1, 11], 11])
})

test("pipelines that would read differently have different fingerprints", () => {
  const fingerprint = (options) => {
    const events = Collection.make("events", {
      schema: { type: "object", properties: { id: { type: "integer" } } },
      key: ["id"],
    })
    return fingerprintOf(
      Pipeline.make(listCapture([events], []), memoryDestination().task([{ source: events, ...options }])),
    )
  }
  const variants = [
    {},
    { backfill: 1 },
    { notBefore: new Date(0) },
    { deltaUpdates: true },
    { fields: { exclude: ["id"] } },
  ]
  expect(new Set(variants.map(fingerprint)).size).toBe(variants.length)
  expect(fingerprint({})).toBe(fingerprint({}))
})
