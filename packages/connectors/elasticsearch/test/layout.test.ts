import { DocumentSchema } from "@tailrace/documents"
import { Collection } from "@tailrace/pipeline"
import fc from "fast-check"
import { expect, test } from "vitest"
import { changesBetween } from "../src/changes.js"
import { indexSpec } from "../src/layout.js"
import { mapField } from "../src/mapping.js"
import { documentId, indexName } from "../src/names.js"

const [INT, TEXT] = [{ type: "integer" }, { type: "string" }]

const mapped = (schema, override = {}) => mapField(new DocumentSchema(schema).shape, override, "elasticsearch")

function specOf(resource = {}, properties = { note: TEXT }) {
  const schema = { type: "object", required: ["id"], properties: { id: INT, ...properties } }
  const collection = Collection.make("things", { schema, key: ["id"] })
  const [id, ...values] = collection.projections
    .filter(({ field }) => field in schema.properties)
    .map((projection) => ({ ...projection, config: {} }))
  const binding = { path: ["things"], resource, collection, keys: [id], values, backfill: 0, deletes: "hard" }
  return indexSpec({}, { ...binding, deltaUpdates: false }, "elasticsearch")
}

test.each([
  [{ ...INT, minimum: 0, maximum: 2n ** 64n - 1n }, "unsigned_long", false],
  [{ ...INT, maximum: 10n ** 30n }, "double", false],
  [{ ...TEXT, format: "integer" }, "long", false],
  [{ ...TEXT, contentEncoding: "base64" }, "binary", false],
  [{ type: "array", items: { type: ["integer", "null"] } }, "long", false],
  [{ type: "array", items: { type: "object" } }, "flattened", false],
  [{ type: "array", items: [INT, INT], additionalItems: false }, "long", false],
  [{ type: "array", items: [INT, TEXT], additionalItems: false }, "flattened", true],
  [{ type: "array", items: { type: ["integer", "string"] } }, "flattened", true],
  [{ type: "array" }, "flattened", true],
])("schema %# is mapped as it should be", (schema, type, isWrapped) => {
  const { mapping, encode = (value) => value } = mapped(schema)
  expect([mapping.type, encode([1])]).toEqual([type, isWrapped ? { json: [1] } : [1]])
})

test("values are wrapped inside nested objects too", () => {
  const lines = { type: "array", items: { type: "object", properties: { n: INT, any: {} } } }
  expect(mapped(lines, { type: "nested" }).encode([{ n: 1, any: 2 }, null])).toEqual([{ n: 1, any: { json: 2 } }, null])
})

test("ids are readable, short enough, and never shared by two keys", () => {
  expect([[7n], ["a/b"], [1, "a"]].map((key) => documentId(key, typeof key[0] === "string"))).toEqual([
    "7",
    "a/b",
    '[1,"a"]',
  ])
  const part = fc.constantFrom(
    null,
    "null",
    "",
    '""',
    '[""]',
    1,
    "1",
    "[1]",
    "\ud800",
    "\ufffd",
    "é".repeat(300),
    "é".repeat(301),
  )
  const apart = fc.property(part, part, (left, right) => {
    const [one, other] = [left, right].map((value) => Buffer.from(documentId([value], true)))
    expect(one.equals(other)).toBe(left === right)
    expect(one.length > 0 && one.length <= 512).toBe(true)
  })
  fc.assert(apart, { seed: 1, numRuns: 500 })
})

test("an index's name can stand for no other index", () => {
  expect(["_all", "My Orders/2024", "a,b*", "../x"].map(indexName)).toEqual(["all", "my_orders_2024", "a_b_", "x"])
})

test.each([
  [{ mappings: { note: { search_analyzer: "simple" } } }, true],
  [{ settings: { index: { refresh_interval: "5s" } } }, true],
  [{ dynamic: "strict" }, true],
  [{ mappings: { note: { analyzer: "simple" } } }, false],
  [{ mappings: { note: { type: "text" } } }, false],
  [{ settings: { analysis: { analyzer: { a: { tokenizer: "standard" } } } } }, false],
  [{ primaryShards: 2 }, false],
  [{ routing: "id" }, false],
])("%j can be made in place: %s", (resource, isInPlace) => {
  expect(changesBetween(specOf().layout, specOf(resource).layout, [])).toMatchObject([{ isInPlace }])
})

test("a field that begins to be wrapped needs a new index", () => {
  const [before, after] = [{ type: "object" }, {}].map((note) => specOf({}, { note }).layout)
  expect(changesBetween(before, after, [])).toMatchObject([{ isInPlace: false }])
})

test("options that do not fit the fields are named", () => {
  expect(() => specOf({ mappings: { noet: {} } })).toThrow(expect.objectContaining({ remedy: 'Did you mean "note"?' }))
  expect(() => specOf({ routing: "note" })).toThrow(/not part of the key/)
  expect(() => specOf({}, { "a.b": INT, a_b: INT })).toThrow(/would both be named a_b/)
})
