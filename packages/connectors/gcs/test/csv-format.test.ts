import { DocumentSchema, parseJson, projectionsOf } from "@tailrace/documents"
import { parse } from "csv-parse/sync"
import fc from "fast-check"
import { expect, test } from "vitest"
import { csvFormat } from "../src/csv-format.js"

const USUAL = { delimiter: ",", nullString: "", header: true, formulas: "escape" }

const formatOf = (properties, dialect = {}) =>
  csvFormat(
    projectionsOf(new DocumentSchema({ type: "object", properties }).shape, []).filter(
      ({ field }) => field in properties,
    ),
    { ...USUAL, ...dialect },
  )

const TEXT = { type: ["string", "null"] }

test.each([
  [TEXT, null, ""],
  [TEXT, "", '""'],
  [TEXT, 'a,"b"\n', '"a,""b""\n"'],
  [TEXT, " a", '" a"'],
  [TEXT, "=1+1", "'=1+1"],
  [TEXT, " @x", "' @x"],
  [TEXT, "+4930123", "'+4930123"],
  [TEXT, "-2+3", "'-2+3"],
  [TEXT, "'=1", "''=1"],
  [TEXT, "'tis", "'tis"],
  [TEXT, "-1.50", "-1.50"],
  [{ type: "string", format: "number" }, "-Infinity", "-Infinity"],
  [{ type: "number" }, -1e-7, "-0.0000001"],
  [{ type: "number" }, 1e21, "1000000000000000000000"],
  [{ type: "number" }, parseJson("9007199254740993.000000000000000001"), "9007199254740993.000000000000000001"],
  [{ type: "boolean" }, true, "true"],
  [{ type: "object" }, { a: 9007199254740993n }, '"{""a"":9007199254740993}"'],
  [{}, "1", '"""1"""'],
  [{}, 1, "1"],
])("%j writes value %# as it should", (schema, value, cell) => {
  expect(formatOf({ a: schema }).line({ a: value })).toBe(`${cell}\r\n`)
})

test("a column's name is text like any other", () => {
  expect(formatOf({ "=a": TEXT, "b;c": TEXT }, { delimiter: ";" }).header).toBe(`'=a;"b;c"\r\n`)
  expect(formatOf({ a: TEXT }, { header: false }).header).toBe("")
})

test("another parser reads back any text, in any dialect", () => {
  const cell = fc.option(fc.string({ unit: fc.constantFrom(..."aN\\,;\t\"\r\n ='é😀") }))
  const dialect = fc.record({ delimiter: fc.constantFrom(",", ";", "\t"), nullString: fc.constantFrom("", "N", "\\N") })
  const roundTrip = fc.property(cell, cell, dialect, (a, b, { delimiter, nullString }) => {
    const line = formatOf({ a: TEXT, b: TEXT }, { delimiter, nullString, formulas: "verbatim" }).line({ a, b })
    const cast = (text, { quoting }) => (text === nullString && !quoting ? null : text)
    expect(parse(line, { delimiter, cast, record_delimiter: "\r\n" })).toEqual([[a, b]])
  })
  fc.assert(roundTrip, { seed: 1, numRuns: 300 })
})
