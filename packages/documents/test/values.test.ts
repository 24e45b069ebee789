import fc from "fast-check"
import { describe, expect, test } from "vitest"
import {
  compareJson,
  compareLists,
  Decimal,
  decodeStored,
  encodeStored,
  hashKey,
  measureDocument,
  packKey,
  parseJson,
  publishedAt,
  rangeHolds,
  sortableKey,
  splitRange,
  stampUuid,
  stringifyJson,
  toJson,
} from "../src/index.js"

const seeded = { seed: 20261220, numRuns: 500 }
const decimal = fc.tuple(fc.bigInt(-(10n ** 30n), 10n ** 30n), fc.nat(25)).map(([u, s]) => new Decimal(u, s).simplify())
const double = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0)
const text = fc.string({
  unit: fc.oneof(
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
    fc.constantFrom("\0", "\u0001", "\u0002", "a", '"', "\\", "\uffff", "\ud7ff"),
  ),
  maxLength: 4,
})
const scalar = fc.oneof(fc.constant(null), fc.boolean(), fc.integer({ min: -20, max: 20 }), decimal, double, text)

describe("JSON text", () => {
  test.each([
    ["9007199254740993", 9007199254740993n],
    ["-9223372036854775808", -9223372036854775808n],
    ["9007199254740991", 9007199254740991],
    ["0.30000000000000004", 0.30000000000000004],
    ["1.5000000000000000000", 1.5],
    ["1e300", 1e300],
    ["0.1234567890123456789", new Decimal(1234567890123456789n, 19)],
    ["1e-400", new Decimal(1n, 400)],
    ['"12345678901234567890"', "12345678901234567890"],
  ])("%s is read exactly", (literal, value) => {
    expect(parseJson(`{"a": [${literal}], "b": "\\":12345678901234567890"}`)).toEqual({
      a: [value],
      b: '":12345678901234567890',
    })
  })

  test("every value comes back equal", () => {
    fc.assert(
      fc.property(fc.dictionary(text, fc.array(scalar)), (value) => {
        expect(compareJson(parseJson(stringifyJson(value)), value)).toBe(0)
        expect(decodeStored(encodeStored(value))).toEqual(value)
      }),
      seeded,
    )
  })

  test("__proto__ is an ordinary key, on the slow path too", () => {
    for (const json of ['{"__proto__":{"a":1}}', '{"__proto__":{"a":12345678901234567890}}']) {
      expect(stringifyJson(toJson(parseJson(json)))).toBe(json)
    }
  })

  test("an exact decimal refuses to be rounded by arithmetic", () => {
    expect(() => parseJson("0.1234567890123456789") * 2).toThrow("does not fit a JavaScript number")
  })

  test("bad text and absurd numbers are refused", () => {
    expect(() => parseJson("{")).toThrow("is not valid JSON")
    expect(() => parseJson("1e999999999")).toThrow("more than 150,000 digits")
  })
})

describe("admission", () => {
  test.each([
    [{ a: [Number.NaN] }, "/a/0 is NaN"],
    [{ a: { b: new Date(0) } }, "/a/b is a Date"],
    [{ a: [undefined] }, "/a/0 is undefined"],
    [{ a: new Map() }, "/a is a Map"],
  ])("%o is refused with its place", (value, message) => {
    expect(() => toJson(value)).toThrow(message)
    expect(() => measureDocument(value)).toThrow(message)
  })

  test("the limits are 128 levels and 16 MiB of UTF-8", () => {
    const nested = (depth) => JSON.parse(`${'{"a":'.repeat(depth)}1${"}".repeat(depth)}`)
    expect(measureDocument(nested(128))).toBeGreaterThan(0)
    expect(() => measureDocument(nested(129))).toThrow("nested more than 128 deep")
    expect(measureDocument({ a: "x".repeat(2 ** 24 - 8) })).toBe(2 ** 24)
    expect(() => measureDocument({ a: "é".repeat(2 ** 23) })).toThrow("larger than the limit of 16 MiB")
  })
})

describe("keys", () => {
  test("the order goes by type, then by value, with strings as UTF-8", () => {
    const ascending = [
      undefined,
      null,
      false,
      true,
      -1,
      0.5,
      2,
      2n ** 60n,
      "",
      "a",
      "\uff5e",
      "\u{1f6a2}",
      [],
      [1],
      {},
      { a: 1 },
    ]
    for (const [index, value] of ascending.entries()) {
      expect(ascending.map((other) => compareJson(other, value))).toEqual(
        ascending.map((_, at) => Math.sign(at - index)),
      )
    }
  })

  test("packed and sortable keys agree with the order", () => {
    fc.assert(
      fc.property(fc.tuple(scalar, scalar), fc.tuple(scalar, scalar), (left, right) => {
        const order = compareLists(left, right)
        expect(Buffer.compare(Buffer.from(sortableKey(left)), Buffer.from(sortableKey(right)))).toBe(order)
        expect(packKey(left) === packKey(right)).toBe(order === 0)
      }),
      { ...seeded, numRuns: 3000 },
    )
    expect(packKey([1e21])).toBe(packKey([10n ** 21n]))
  })

  test("consecutive ids spread evenly over shards", () => {
    const hashes = Array.from({ length: 9000 }, (_, id) => hashKey([id]))
    const counts = splitRange(3).map((range) => hashes.filter((hash) => rangeHolds(range, hash)).length)
    expect(counts.reduce((sum, count) => sum + count)).toBe(9000)
    expect(Math.min(...counts)).toBeGreaterThan(2850)
  })

  test("the hash never changes, since stored state is sharded by it", () => {
    expect([[1], ["a", 2], [null]].map(hashKey)).toMatchInlineSnapshot(`
      [
        3886151614,
        3869597158,
        1794934316,
      ]
    `)
  })
})

test("a stamp is a version-1 UUID that gives its time back", () => {
  const publication = { time: Date.UTC(2026, 0, 2, 3, 4, 5) * 1000 + 678901, producer: "0a0b0c0d0e0f" }
  expect(stampUuid(publication, 0)).toMatch(/^[\da-f]{8}-[\da-f]{4}-1[\da-f]{3}-8000-0b0b0c0d0e0f$/)
  expect(publishedAt(stampUuid(publication, 0))).toBe("2026-01-02T03:04:05.678901000Z")
  expect(publishedAt(stampUuid(publication, 18))).toBe("2026-01-02T03:04:05.678901108Z")
})
