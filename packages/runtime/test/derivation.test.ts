import { Collection, Derivation } from "@tailrace/pipeline"
import { Effect, Schema } from "effect"
import { describe, expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put, remove, truncate } from "../../../test/support/memory-connectors.js"

const payments = Collection.make("payments", {
  schema: Schema.Struct({
    id: Schema.Int,
    account: Schema.Int,
    amount: Schema.NullOr(Schema.Union(Schema.Number, Schema.String)),
  }),
  key: ["id"],
})
const pay = (id, account, amount) => put(payments, { id, account, amount })
const Balance = Schema.Struct({ account: Schema.Int, balance: Schema.Int })

const balancesBy = (transform, options = {}) =>
  Derivation.make("balances", {
    schema: Balance,
    key: ["account"],
    transforms: ({ from }) => ({ add: from(payments, { shuffle: ["account"], ...transform }) }),
    ...options,
  })

function add({ account, amount }, { state }) {
  state.set((state.get() ?? 0) + amount)
  return { account, balance: state.get() }
}

/** Runs once for each stage, on one data directory, each time with one more transaction in the source. */
async function derive(derived, ...stages) {
  const destination = memoryDestination()
  const dataDir = directory()
  for (let count = 1; count <= stages.length; count++) {
    await runUntilIdle(dataDir, listCapture([payments], stages.slice(0, count)), destination.task([derived]))
  }
  return destination.rows(derived)
}

describe("a transform", () => {
  test.each([
    ["plain", add, 1],
    ["async", async (...input) => [add(...input)], 1],
    ["Effect", (...input) => Effect.sync(() => add(...input)), 1],
    [
      "generator",
      function* (...input) {
        yield add(...input)
      },
      1,
    ],
    ["sharded", add, 4],
  ])("that is %s keeps its state across restarts", async (_, run, shards) => {
    expect(await derive(balancesBy({ run }, { shards }), [pay(1, 1, 5), pay(2, 2, 7)], [pay(3, 1, 10)])).toEqual([
      { account: 1, balance: 15 },
      { account: 2, balance: 7 },
    ])
  })

  test.each([
    [
      "throws",
      () => {
        throw new Error("boom")
      },
      "balances: payments, key [2]: transform add threw: boom",
    ],
    [
      "rejects",
      async () => {
        throw new Error("boom")
      },
      "transform add threw: boom",
    ],
    ["dies", () => Effect.die(new Error("boom")), "transform add threw: boom"],
    [
      "breaks the schema",
      () => ({ account: 1, balance: 0.5 }),
      "balances, key [1]: /balance must be integer, but is 0.5",
    ],
    ["gives NaN", () => ({ account: 1, balance: Number.NaN }), "/balance is NaN"],
    ["gives no object", () => 7, "is not a JSON object"],
    [
      "changes its input",
      (payment) => {
        payment.amount = 0
      },
      "read only property 'amount'",
    ],
  ])("that %s stops its task, which goes on from there once mended", async (_, faulty, message) => {
    const destination = memoryDestination()
    const dataDir = directory()
    const source = listCapture([payments], [[pay(1, 1, 5)], [pay(2, 1, 6)], [pay(3, 1, 7)]])
    const run = (payment, context) => {
      const output = add(payment, context)
      return payment.id === 2 ? faulty(payment) : output
    }
    await expect(runUntilIdle(dataDir, source, destination.task([balancesBy({ run }), payments]))).rejects.toThrow(
      message,
    )
    expect(destination.rows(payments)).toHaveLength(3)
    const mended = balancesBy({ run: add })
    await runUntilIdle(dataDir, source, destination.task([mended]))
    expect(destination.rows(mended)).toEqual([{ account: 1, balance: 18 }])
  })

  test("must say what a delete means", async () => {
    const history = [[pay(1, 1, 5), pay(2, 2, 5), remove(payments, { id: 1 })]]
    const run = ({ id, amount }) => ({ account: id, balance: amount })
    await expect(derive(balancesBy({ run }), ...history)).rejects.toThrow("Give the transform an onDelete function")
    expect(await derive(balancesBy({ run, onDelete: "ignore" }), ...history)).toHaveLength(2)
    const onDelete = ({ id }, { remove }) => remove({ account: id })
    expect(await derive(balancesBy({ run, onDelete, shuffle: "any" }), ...history)).toEqual([
      { account: 2, balance: 5 },
    ])
  })

  test("may fan out beyond memory", async () => {
    const padding = "x".repeat(5000)
    function* run() {
      for (let account = 0; account < 3000; account++) yield { account, balance: 0, padding }
    }
    expect(await derive(balancesBy({ run }), [pay(1, 1, 1)])).toHaveLength(3000)
  })

  test("sees and gives decoded types", async () => {
    const events = Collection.make("events", {
      schema: Schema.Struct({ id: Schema.BigInt, at: Schema.Date }),
      key: ["id"],
    })
    const later = Derivation.make("later", {
      schema: Schema.Struct({ id: Schema.BigInt, at: Schema.Date }),
      key: ["id"],
      transforms: ({ from }) => ({
        shift: from(events, {
          run: ({ id, at }) => ({ id: id + 1n, at: new Date(at.getTime() + 1000) }),
          onDelete: ({ id }, { remove }) => remove({ id: id + 1n }),
        }),
      }),
    })
    const destination = memoryDestination()
    const event = (id) => put(events, { id, at: "2026-01-01T00:00:00Z" })
    await runUntilIdle(
      directory(),
      listCapture([events], [[event("9007199254740993"), event("1"), remove(events, { id: "1" })]]),
      destination.task([later]),
    )
    expect(destination.rows(later)).toEqual([{ id: "9007199254740994", at: "2026-01-01T00:00:01.000Z" }])
  })

  test("cannot have its shard count changed under its state", async () => {
    const dataDir = directory()
    await runUntilIdle(dataDir, balancesBy({ run: add }, { shards: 3 }))
    await expect(runUntilIdle(dataDir, balancesBy({ run: add }))).rejects.toThrow("its state is kept in 3 shards")
  })
})

describe("an aggregate", () => {
  const totals = Derivation.aggregate("totals", payments, {
    by: ["account"],
    count: "n",
    sum: { total: (payment) => payment.amount },
  })

  test.each([
    [
      "follows updates and moves",
      [
        [pay(1, 1, 5), pay(2, 1, 7)],
        [pay(1, 1, 6), pay(2, 2, 7)],
      ],
      [
        [1, 1, 6],
        [2, 1, 7],
      ],
    ],
    ["deletes an emptied group", [[pay(1, 1, 5), pay(2, 2, 7)], [remove(payments, { id: 1 })]], [[2, 1, 7]]],
    ["counts a repeated row once", [[pay(1, 1, 5)], [pay(1, 1, 5)]], [[1, 1, 5]]],
    ["ignores the delete of an unknown row", [[pay(1, 1, 5), remove(payments, { id: 9 })]], [[1, 1, 5]]],
    [
      "retracts a truncation",
      [
        [pay(1, 1, 5), pay(2, 2, 7)],
        [truncate(payments), pay(3, 2, 1)],
      ],
      [[2, 1, 1]],
    ],
    ["sums only nulls to null", [[pay(1, 1, 5), pay(2, 1, null)], [remove(payments, { id: 1 })]], [[1, 1, null]]],
    [
      "leaves no trace of a float",
      [[pay(1, 1, 0.1), pay(2, 1, 1e20), pay(3, 1, 0.2)], [remove(payments, { id: 2 })]],
      [[1, 2, 0.3]],
    ],
    [
      "sums decimal text exactly",
      [[pay(1, 1, "0.10"), pay(2, 1, "99999999999999999999.20")]],
      [[1, 2, "99999999999999999999.30"]],
    ],
    ["sums integers past 2^53", [[pay(1, 1, 2 ** 53 - 1), pay(2, 1, 2)]], [[1, 2, 2n ** 53n + 1n]]],
  ])("%s", async (_, stages, expected) => {
    expect((await derive(totals, ...stages)).map(({ account, n, total }) => [account, n, total])).toEqual(expected)
  })
})

test("an integer that a transform's arithmetic has rounded is refused", async () => {
  const capture = listCapture([payments], [[pay(1, 1, Number.MAX_SAFE_INTEGER), pay(2, 1, 2)]])
  await expect(runUntilIdle(directory(), capture, balancesBy({ run: add }))).rejects.toThrow(
    "payments, key [2]: transform add gave a value whose /balance is 9007199254740992, a floating-point number",
  )
})
