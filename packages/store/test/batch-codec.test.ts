import { Decimal, parseJson } from "@tailrace/documents"
import fc from "fast-check"
import { expect, test } from "vitest"
import { decodeChanges, encodeChanges } from "../src/index.js"

const name = fc.constantFrom("a", "b", "", "7", "__proto__", "constructor", "\ud800")
const value = fc.constantFrom(
  null,
  true,
  1.5,
  1e300,
  2n ** 60n,
  -(2n ** 53n) - 1n,
  2 ** 60,
  "1152921504606846976",
  [1e300, { deep: -(10n ** 30n) }],
  Decimal.parse("0.1234567890123456789"),
  "\0\udc00",
  [[]],
  parseJson('{"__proto__":1}'),
)
const change = fc.record({
  collection: fc.constantFrom("one", "two"),
  op: fc.constantFrom("put", "put", "delete", "truncate"),
  document: fc.array(fc.tuple(name, value), { maxLength: 3 }).map(Object.fromEntries),
})

test("changes come back as they were, their properties in order", () => {
  const spelled = (changes) =>
    changes.map(({ collection, op, document }) => [
      collection,
      op,
      Object.entries(document),
      Object.getPrototypeOf(document),
    ])
  fc.assert(
    fc.property(fc.array(change, { maxLength: 20 }), (changes) => {
      expect(spelled(decodeChanges(encodeChanges(changes)))).toEqual(spelled(changes))
    }),
    { seed: 5, numRuns: 500 },
  )
})
