import { Schema } from "effect"
import { expect, test } from "vitest"
import { Collection, Reduce } from "../src/index.js"

test("annotations keep refinements and formats, and survive transformations", () => {
  const schema = Schema.Struct({
    id: Schema.BigInt,
    n: Schema.optionalWith(Schema.Int.pipe(Reduce.sum()), { default: () => 0 }),
    total: Schema.BigDecimal.pipe(Reduce.sum()),
    tags: Schema.Array(Schema.Struct({ name: Schema.String })).pipe(Reduce.merge({ key: ["name"] })),
  }).pipe(Reduce.merge())
  const { writeSchema, codec } = Collection.make("c", { schema, key: ["id"] })
  const earlier = { id: "1", n: 1, total: "0.10", tags: [{ name: "b" }] }
  expect(writeSchema.faults()).toEqual([])
  expect(writeSchema.check({ ...earlier, n: 0.5 }).message).toContain("/n must be integer")
  expect(writeSchema.reducer.reduce(earlier, { id: "1", n: 2, total: "0.20", tags: [{ name: "a" }] })).toEqual({
    id: "1",
    n: 3,
    total: "0.30",
    tags: [{ name: "a" }, { name: "b" }],
  })
  expect(codec.decodeSome({ id: "1" })).toEqual({ id: 1n })
})
