import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { Combiner, DocumentSchema, parseJson, reduceEntries, stringifyJson } from "../src/index.js"

const by = (strategy, options = {}) => ({ reduce: { strategy, ...options } })
const merged = (properties) => ({ ...by("merge"), properties })
const put = (document) => ({ op: "put", document })
const reduce = (schema, ...documents) =>
  reduceEntries(new DocumentSchema(schema).reducer, undefined, documents.map(put))
const removable = { if: { type: "null" }, then: by("lastWriteWins", { delete: true }) }
const keyedItem = {
  properties: { n: by("sum") },
  if: { required: ["gone"] },
  then: by("merge", { delete: true }),
  else: by("merge"),
}
const countingSet = { ...by("set"), properties: { add: { additionalProperties: by("sum") } } }

describe("full reduction", () => {
  test.each([
    ["the last write wins by default", {}, [{ a: 1, b: 1 }, { a: 2 }], { a: 2 }],
    ["merge keeps what is missing, and null is a value", merged({}), [{ a: 1, b: 1 }, { a: null }], { a: null, b: 1 }],
    [
      "the first write wins, even if null",
      merged({ a: by("firstWriteWins") }),
      [{}, { a: null }, { a: 1 }],
      { a: null },
    ],
    [
      "arrays merge by index",
      merged({ a: { ...by("merge"), items: by("sum") } }),
      [{ a: [1, 2] }, { a: [5] }],
      { a: [6, 2] },
    ],
    ["a property is deleted", merged({ a: removable, b: removable }), [{ a: 1 }, { a: null, b: null }], {}],
    [
      "append keeps order and duplicates",
      merged({ a: by("append") }),
      [{}, { a: [2] }, { a: [1, 2] }],
      { a: [2, 1, 2] },
    ],
    ["nothing is appended to null", merged({ a: by("append") }), [{ a: null }, { a: [1] }], { a: null }],
    [
      "items with equal keys reduce, and a marked one goes",
      merged({ a: { ...by("merge", { key: ["/k"] }), items: keyedItem } }),
      [{ a: [{ k: 1, n: 1 }, { k: 3 }, { k: 9 }] }, { a: [{ n: 0 }, { k: 1, n: 2 }, { k: 2 }, { k: 3, gone: true }] }],
      { a: [{ n: 0 }, { k: 1, n: 3 }, { k: 2 }, { k: 9 }] },
    ],
    [
      "extremes follow the total order",
      merged({ low: by("minimize"), high: by("maximize") }),
      [
        { low: "a", high: 10 },
        { low: 10, high: "a" },
        { low: 9.5, high: true },
      ],
      { low: 9.5, high: "a" },
    ],
    [
      "a keyed maximum replaces the loser and merges a tie",
      merged({ a: { ...by("maximize", { key: ["/k"] }), properties: { n: by("sum") } } }),
      [{ a: { k: 1, n: 5, x: 1 } }, { a: { k: 2, n: 1 } }, { a: { k: 0, n: 7 } }, { a: { k: 2, n: 2 } }],
      { a: { k: 2, n: 3 } },
    ],
    [
      "a set removes before it adds, and keeps only add",
      merged({ s: countingSet }),
      [{ s: { add: { a: 1, b: 1, c: 1 } } }, { s: { remove: { a: 0, c: 0 }, add: { a: 5, b: 5 } } }],
      { s: { add: { a: 5, b: 6 } } },
    ],
    [
      "a set of arrays intersects",
      merged({ s: by("set", { key: [""] }) }),
      [{ s: { add: [1, 2, 3] } }, { s: { intersect: [2, 3, 4], add: [0] } }],
      { s: { add: [0, 2, 3] } },
    ],
    [
      "schemas unite",
      merged({ s: by("jsonSchemaMerge") }),
      [
        {
          s: {
            type: "object",
            required: ["a", "b"],
            properties: { a: { type: "integer", maximum: 3 }, b: { const: 1 } },
          },
        },
        {
          s: {
            type: ["object", "null"],
            required: ["a"],
            properties: { a: { type: "number", maximum: 9 }, b: { enum: [2] } },
          },
        },
      ],
      {
        s: {
          $schema: "https://json-schema.org/draft/2019-09/schema",
          type: ["null", "object"],
          required: ["a"],
          properties: { a: { type: "number", maximum: 9 }, b: { enum: [1, 2] } },
        },
      },
    ],
    ["integers sum past 2^53", merged({ n: by("sum") }), [{ n: 2 ** 53 - 1 }, { n: 2 }], { n: 2n ** 53n + 1n }],
    ["and come back below it", merged({ n: by("sum") }), [{ n: 2n ** 53n }, { n: -1 }], { n: 2 ** 53 - 1 }],
    ["decimal strings sum exactly", merged({ n: by("sum") }), [{ n: "0.10" }, { n: 0.2 }], { n: "0.30" }],
  ])("%s", (_, schema, documents, expected) => {
    expect(reduce(schema, ...documents)).toEqual({ document: expected, deleted: false })
  })

  test.each([
    [merged({ n: by("sum") }), [{ n: null }, { n: 1 }], "/n is summed, but null is not a number"],
    [merged({ n: by("sum") }), [{ n: 2n ** 64n - 1n }, { n: 1 }], "/n overflows"],
    [merged({ a: merged({ b: by("merge") }) }), [{}, { a: { b: 1 } }], "/a/b is merged, but 1 is neither"],
    [merged({ a: by("append") }), [{ a: [] }, { a: null }], "/a is appended to, but null is not an array"],
    [merged({ s: by("set") }), [{}, { s: { remove: [], intersect: [] } }], "/s is a set, but it has both"],
    [merged({ s: by("set") }), [{ s: { add: {} } }, { s: { add: [] } }], "its terms mix objects and arrays"],
    [merged({ s: by("jsonSchemaMerge") }), [{}, { s: { type: "text" } }], "/s is not a valid schema"],
    [merged({ n: { allOf: [by("sum"), by("merge")] } }), [{}, { n: 1 }], "/n is reduced by both sum and merge"],
    [merged({ n: { ...by("sum"), maximum: 3 } }), [{ n: 2 }, { n: 2 }], "/n must be <= 3, but is 4 after reduction"],
  ])("a fault is named with its place (%#)", (schema, documents, message) => {
    expect(() => reduce(schema, ...documents)).toThrow(message)
  })

  test("a root deletion holds even alone, and what follows starts afresh", () => {
    const schema = { if: { required: ["gone"] }, then: by("merge", { delete: true }), else: by("merge") }
    expect(reduce(schema, { gone: true }).deleted).toBe(true)
    expect(reduce(schema, { a: 1 }, { gone: true }, { b: 2 })).toEqual({ document: { b: 2 }, deleted: false })
  })

  test("__proto__ merges like any other key", () => {
    const { document } = reduce(
      { ...by("merge"), additionalProperties: by("sum") },
      ...['{"__proto__":1}', '{"__proto__":2}', "{}"].map(parseJson),
    )
    expect(stringifyJson(document)).toBe('{"__proto__":3}')
  })
})

describe("partial combining", () => {
  const properties = {
    n: by("sum"),
    first: by("firstWriteWins"),
    nested: { if: { type: "null" }, else: merged({ n: by("sum") }) },
  }
  const schemas = {
    plain: merged(properties),
    resetting: { properties, if: { required: ["flag"] }, then: by("lastWriteWins"), else: by("merge") },
    deleting: {
      properties: { ...properties, last: removable },
      if: { required: ["flag"] },
      then: by("merge", { delete: true }),
      else: by("merge"),
    },
  }
  Object.assign(schemas, {
    ordering: merged({
      list: by("append"),
      low: by("minimize"),
      best: { ...by("maximize", { key: ["/k"] }), properties: { n: by("sum") } },
      real: { type: "number", ...by("sum") },
    }),
    keyed: merged({ items: { ...by("merge", { key: ["/k"] }), items: keyedItem } }),
    sets: merged({ members: countingSet, sorted: by("set", { key: [""] }) }),
    branching: { ...by("merge"), if: { required: ["flag"] }, then: { properties: { n: by("sum") } } },
  })
  const plainRecord = (fields, requiredKeys = []) => fc.record(fields, { requiredKeys, noNullPrototype: true })
  const setOf = (term) =>
    fc.oneof(plainRecord({ add: term, remove: term }), plainRecord({ add: term, intersect: term }))
  const small = fc.integer({ min: -3, max: 3 })
  const item = plainRecord({ k: small, n: small, gone: fc.constant(true) }, ["k"])
  const document = fc.record(
    {
      n: small,
      list: fc.array(small, { maxLength: 2 }),
      low: small,
      best: item,
      real: fc.constantFrom(0.1, 0.2, 1, 3),
      items: fc.uniqueArray(item, { selector: ({ k }) => k }).map((items) => items.sort((a, b) => a.k - b.k)),
      members: setOf(plainRecord({ a: small, b: small, c: small })),
      sorted: setOf(fc.subarray([1, 2, 3])),
      first: small,
      last: fc.option(small, { freq: 2 }),
      nested: fc.option(fc.record({ n: small }, { noNullPrototype: true })),
      flag: fc.constant(true),
    },
    { requiredKeys: [], noNullPrototype: true },
  )
  const entry = fc.oneof({ weight: 9, arbitrary: document.map(put) }, fc.constant({ op: "delete", document: {} }))
  const combine = (reducer, batch) => {
    const combiner = new Combiner(() => [1], reducer, "partial")
    for (const item of batch) combiner.add(item)
    return combiner.drain()[0].entries
  }

  test.each(Object.entries(schemas))("any batching of a %s schema reduces to the same value", (_, schema) => {
    const { reducer } = new DocumentSchema(schema)
    const outcome = (entries) => {
      const { document, deleted } = reduceEntries(reducer, undefined, entries)
      return deleted ? null : document
    }
    fc.assert(
      fc.property(fc.array(fc.array(entry, { minLength: 1 }), { minLength: 1, maxLength: 4 }), (batches) => {
        expect(outcome(batches.flatMap((batch) => combine(reducer, batch)))).toEqual(outcome(batches.flat()))
      }),
      { seed: 1, numRuns: 1000 },
    )
  })

  test("counters roll up into one document", () => {
    const { reducer } = new DocumentSchema(schemas.plain)
    expect(combine(reducer, [{ n: -1 }, { n: 3 }, { n: 2 }].map(put))).toEqual([put({ n: 4 })])
  })
})
