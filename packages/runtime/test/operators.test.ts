import { kindOf } from "@tailrace/documents"
import { Collection, Derivation, Pipeline, Reduce, structureProblems } from "@tailrace/pipeline"
import { Schema } from "effect"
import { describe, expect, test } from "vitest"
import { derive, deriveIn } from "../../../test/support/derive.js"
import { directory } from "../../../test/support/fixtures.js"
import { put, remove, truncate } from "../../../test/support/memory-connectors.js"

const sales = Collection.make("sales", {
  schema: Schema.Struct({
    id: Schema.Int,
    shop: Schema.String,
    price: Schema.String.annotations({ jsonSchema: { type: "string", format: "number" } }),
  }),
  key: ["id"],
})
const row = (id, shop, price) => ({ id, shop, price })
const sell = (...values) => put(sales, row(...values))
const messages = (derived) => structureProblems(Pipeline.make(derived)).map(({ message }) => message)

describe("a map", () => {
  const schema = Schema.Struct({ sale: Schema.Int, shop: Schema.String })
  const mapped = (to, options = {}) => Derivation.map("mapped", sales, { schema, key: ["sale"], to, ...options })

  test("follows deletes, truncations and rows that it leaves out", async () => {
    const shops = mapped(({ id, shop }) => (shop === "" ? undefined : { sale: id, shop }), { shards: 2 })
    const later = [
      truncate(sales),
      sell(2, "b", "1"),
      sell(3, "c", "1"),
      sell(4, "d", "1"),
      sell(3, "", "1"),
      remove(sales, { id: 4 }),
    ]
    expect(await derive(sales, shops, [sell(1, "a", "1")], later)).toEqual([{ sale: 2, shop: "b" }])
  })

  test("refuses to change a key, or to reduce", async () => {
    await expect(
      derive(
        sales,
        mapped(({ shop }) => ({ sale: 7, shop })),
        [sell(1, "a", "1")],
      ),
    ).rejects.toThrow("must keep the values")
    expect(messages(mapped(() => {}, { schema: schema.pipe(Reduce.merge()) }))).toEqual([
      expect.stringContaining("has reduce annotations"),
    ])
  })
})

test("changes gives every change to a row, even within one transaction", async () => {
  const seen = []
  const reader = Derivation.make("reader", {
    schema: sales.options.schema,
    key: ["id"],
    transforms: ({ from }) => ({
      read: from(Derivation.changes("changes", sales), {
        run: ({ id, before, after }) => void seen.push([id, before?.shop, after?.shop]),
      }),
    }),
  })
  await derive(sales, reader, [sell(1, "a", "1"), sell(1, "a", "1"), sell(1, "b", "1"), truncate(sales)])
  expect(seen).toEqual([
    [1, undefined, "a"],
    [1, "a", "b"],
    [1, "b", undefined],
  ])
})

test("operators see a source's reduced rows, and give them decoded and unreduced", async () => {
  const counters = Collection.make("counters", {
    schema: Schema.Struct({
      id: Schema.Int,
      n: Schema.BigInt.pipe(Reduce.sum()),
      since: Schema.Date.pipe(Reduce.firstWriteWins()),
    }).pipe(Reduce.merge()),
    key: ["id"],
  })
  const large = Derivation.filter("large", counters, { where: ({ n }) => n > 4n })
  const totals = Derivation.aggregate("totals", large, { by: ["since"], sum: { n: "n" } })
  const years = Derivation.filter("years", totals, { where: ({ since }) => since.getUTCFullYear() === 2020 })
  const count = (n, year) => [put(counters, { id: 1, n, since: `${year}-01-01T00:00:00Z` })]
  expect(await derive(counters, years, count("3", 2020), count("4", 2021), count("1", 2022))).toEqual([
    { since: "2020-01-01T00:00:00Z", n: "8" },
  ])
})

test("a derivation redacts its output, and an operator passes the digest on", async () => {
  const schema = Schema.Struct({ id: Schema.Int, token: Schema.UUID.pipe(Reduce.redact("sha256")) })
  const token = "00000000-0000-4000-8000-000000000000"
  const tokens = Derivation.map("tokens", sales, { schema, key: ["id"], to: ({ id }) => ({ id, token }) })
  expect(await derive(sales, Derivation.filter("all", tokens, { where: () => true }), [sell(1, "a", "1")])).toEqual([
    { id: 1, token: expect.stringMatching(/^sha256:[\da-f]{64}$/) },
  ])
})

describe("an aggregate", () => {
  const totals = (options) => Derivation.aggregate("totals", sales, { by: ["shop"], ...options })
  const prices = totals({
    count: "n",
    sum: { sum: "price" },
    average: { mean: "price", middle: "id" },
    max: { max: "price" },
  })

  test("is exact, and recovers from NaN", async () => {
    const first = [sell(1, "a", "9.50"), sell(2, "a", "10.00"), sell(3, "a", "0.50"), sell(4, "a", "NaN")]
    expect(await derive(sales, prices, first)).toMatchObject([{ sum: "NaN", mean: "NaN", max: "NaN" }])
    expect(await derive(sales, prices, first, [remove(sales, { id: 4 })])).toEqual([
      { shop: "a", n: 3, sum: "20.00", mean: "6.6666666666666666666667", middle: 2, max: "10.00" },
    ])
  })

  test("types its columns by the source's", () => {
    const types = [...prices.readSchema.shape.properties].map(([name, shape]) =>
      `${name} ${kindOf(shape)} ${shape.facts.format ?? ""}`.trim(),
    )
    expect(types).toEqual([
      "shop string",
      "n integer",
      "sum string number",
      "mean string number",
      "middle number",
      "max string number",
    ])
  })

  test("is not edited under its state in silence", async () => {
    const dataDir = directory()
    const run = (options) => deriveIn(dataDir, sales, totals(options), [[sell(1, "a", "1")]])
    await run({ sum: { n: (sale) => sale.id } })
    await expect(run({ max: { n: (sale) => sale.id } })).rejects.toThrow("its definition has changed")
    await expect(run({ sum: { n: ({ id }) => id } })).rejects.toThrow("set revision: 1")
    expect(await run({ sum: { n: ({ id }) => id }, revision: 1 })).toEqual([{ shop: "a", n: 1 }])
  })

  test("names what is wrong with it", () => {
    expect(
      messages(totals({ by: ["shp"], count: "n", sum: { n: "shop" }, window: { of: "id", size: 0, as: "w" } })),
    ).toEqual([
      "/shop has no sum, as its type is string",
      "/shp is not in the schema",
      "id is not a time",
      "this is no window size",
      'two of its fields are named "n"',
    ])
  })
})

test("a join that could never match is refused", () => {
  expect(messages(Derivation.join("joined", sales, { with: sales, on: ["shop"], as: "id" }))).toContain(
    "these fields are [string], but the key of sales is [number]",
  )
})
