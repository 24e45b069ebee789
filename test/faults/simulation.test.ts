import { Effect, Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { simulate, Test } from "tailrace/testing"
import { expect, test } from "vitest"
import { delegatedShard } from "../../packages/testing/src/fault-points.js"
import { simulateWithFlaws } from "../../packages/testing/src/simulation/simulate.js"
import { bank, bankHistory } from "../support/simulated-bank.js"

test("300 seeds end as the run without faults does, and every step is struck by every fault", {
  timeout: 300_000,
}, async () => {
  const { seeds, faults } = await simulate(bank, bankHistory, { seeds: 300 })
  const steps = [
    "open",
    "load",
    "prepare",
    "store",
    "commit",
    "acknowledge",
    "store open",
    "store append",
    "store commit",
  ]
  const wanted = steps.flatMap((step) => ["crash", "freeze", "fail"].map((fault) => `${fault} at ${step}`))
  expect([seeds, wanted.filter((fault) => !(fault in faults || `${fault} reply` in faults))]).toEqual([300, []])
  expect(Object.keys(faults)).toEqual(expect.arrayContaining(["fail at commit reply", "crash at store commit reply"]))
})

const changingShards = (change) => ({
  store: (store) => ({
    ...store,
    open: (shard) => Effect.map(store.open(shard), (owned) => ({ ...delegatedShard(owned), ...change(owned) })),
  }),
})

const changingTransactors = (change) => ({
  connector: (connector) => {
    const shared = {}
    return {
      ...connector,
      open: (request) =>
        Effect.map(connector.open(request), (inner) => ({ ...inner, ...change(inner, shared, request) })),
    }
  },
})

test.each([
  [
    "a store that acknowledges early",
    changingShards((owned) => {
      let commits = 0
      return {
        commit: (checkpoint) =>
          typeof checkpoint === "number" && checkpoint < bankHistory.length && ++commits % 2
            ? Effect.succeed(Effect.void)
            : owned.commit(checkpoint),
      }
    }),
    "was acknowledged to the source, and then lost",
  ],
  [
    "a store that commits its checkpoint apart",
    changingShards((owned) => {
      let previous = owned.checkpoint ?? null
      const commit = (checkpoint) => {
        const lagging = typeof checkpoint === "number" ? checkpoint : previous
        previous = checkpoint
        return owned.commit(lagging)
      }
      return { commit }
    }),
    "expected",
  ],
  [
    "a destination that commits its checkpoint apart",
    changingTransactors((inner) => (inner.restored ? { restored: undefined } : {})),
    "expected",
  ],
  [
    "a destination that ignores the fence",
    changingTransactors((inner, shared) => {
      if (inner.restored === undefined) return {}
      shared.latest = inner
      const writes = []
      const store = (more) =>
        Effect.zipRight(
          inner.store(more),
          Effect.sync(() => writes.push(...more)),
        )
      const barge = (checkpoint) => Effect.zipRight(shared.latest.store(writes), shared.latest.commit(checkpoint))
      return {
        store,
        commit: (checkpoint) =>
          Effect.tap(
            Effect.catchTag(inner.commit(checkpoint), "Fenced", () => barge(checkpoint)),
            () => writes.splice(0),
          ),
      }
    }),
    "freeze at",
  ],
  [
    "a destination that shows a transaction before it has ended",
    changingTransactors((inner) => {
      let last = inner.restored?.checkpoint
      const remember = (checkpoint) =>
        Effect.tap(inner.commit(checkpoint), () =>
          Effect.sync(() => {
            last = checkpoint
          }),
        )
      return inner.restored
        ? {
            commit: remember,
            store: (writes) =>
              Effect.zipRight(
                inner.store(writes),
                Effect.suspend(() => inner.commit(last)),
              ),
          }
        : {}
    }),
    "was never in",
  ],
])("%s is caught, by a seed that replays", async (_, flaws, symptom) => {
  const failure = (options) =>
    simulateWithFlaws(bank, bankHistory, options, flaws).then(
      () => "nothing was caught",
      (error) => error.message,
    )
  const message = await failure({ seeds: 300 })
  expect(message).toContain(symptom)
  expect(await failure({ seed: Number(/TAILRACE_SEED=(\d+)/.exec(message)[1]) })).toBe(message)
})

test("a user's transform that keeps its state in a variable is caught", async () => {
  const events = Collection.make("events", { schema: Schema.Struct({ id: Schema.Int }), key: ["id"] })
  let seen = 0
  const counted = Derivation.make("counted", {
    schema: Schema.Struct({ id: Schema.Int, n: Schema.Int }),
    key: ["id"],
    transforms: ({ from }) => ({ count: from(events, { run: ({ id }) => ({ id, n: ++seen }) }) }),
  })
  await expect(simulate(Pipeline.make(counted), [Test.ingest(events, [{ id: 1 }])])).rejects.toThrow(
    'counted, key [1]: expected {"id":1,"n":1}',
  )
})
