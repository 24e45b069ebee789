import { Decimal } from "@tailrace/documents"
import { expect, test } from "vitest"
import { rowsOf, tableOf } from "./reading.js"

const OBJECTS = ['{"a":9007199254740993,"s":"}\\"\\\\"}', '{"a":0.12345678901234567890123,"n":{"m":[{}]}}']
const ROWS = [
  { a: 9007199254740993n, s: '}"\\' },
  { a: Decimal.parse("0.12345678901234567890123"), n: { m: [{}] } },
]

test.each([
  ["lines", `\ufeff${OBJECTS.join("\r\n\r\n")}\r\n`],
  ["an array", `[\n  ${OBJECTS.join(",\n  ")}\n]`],
  ["objects back to back", OBJECTS.join("")],
])("%s read exactly, in chunks of any size", async (_, content) => {
  for (const size of [1, 2, 3, 1000]) expect(await rowsOf(content, {}, size)).toEqual(ROWS)
})

test("rows may lie inside an object", async () => {
  expect(await rowsOf(`{"data":[${OBJECTS}]}`, { records: "/data" })).toEqual(ROWS)
})

test.each([
  ['{"a":1}\n{"a":1,}\n', "line 2, column 8"],
  ['{"a":1}\n{"a":1\n{"a":2}\n', "line 2, column 1"],
  ['{"a":1}\n{"a":"x\n', "line 2, column 8"],
  ['[{"a":1},\n 5]', "line 2, column 2"],
  ['[{"a":1}', "line 1, column 9"],
  [`{"a":1}\n${'{"a":'.repeat(200)}1${"}".repeat(200)}`, "line 2, column 1"],
])("bad JSON %# is refused with its place", async (content, place) => {
  await expect(rowsOf(content)).rejects.toMatchObject({ _tag: "Blocked", place: `in.csv, ${place}` })
})

test("columns take the type that holds all their values", async () => {
  const table = await tableOf(
    '{"i":1,"d":1,"code":"1","day":"2024-01-15","mixed":1}\n{"i":null,"d":1.5,"mixed":"1","late":true}',
  )
  expect(table.columns.map(({ name, type }) => `${name} ${type}`)).toEqual([
    "i integer",
    "d decimal",
    "code text",
    "day date",
    "mixed json",
    "late boolean",
  ])
})

test("a given type converts its own property only, and guesses no date order", async () => {
  const content = '{"at":"01/02/03","n":1.5}\n{"m":[1]}'
  await expect(rowsOf(content, { types: { at: "date" } })).rejects.toMatchObject({
    remedy: expect.stringContaining("dateOrder=mdy"),
  })
  expect(await rowsOf(content, { types: { at: "date" }, dateOrder: "mdy" })).toEqual([
    { at: "2003-01-02", n: 1.5 },
    { m: [1] },
  ])
})

test("one object around the rows names the option that reads them", async () => {
  expect((await tableOf('{"total":2,"a/b":[{"n":1},{"n":2}]}')).warnings).toEqual([
    expect.stringContaining("records=/a~1b"),
  ])
})
