import { expect, test } from "vitest"
import { columnOf, rowsOf, tableOf } from "./reading.js"

test.each([
  [
    ["1", "-20", " 3 ", "N/A", "NULL", "-"],
    ["integer", 1, -20, 3, null, null, null],
  ],
  [
    ["1,234,567", "12"],
    ["integer", 1234567, 12],
  ],
  [
    ["1.234.567", "1.000"],
    ["integer", 1234567, 1000],
  ],
  [
    ["1.100.200.100", "12"],
    ["integer", 1100200100, 12],
  ],
  [
    ["+5", "-3"],
    ["integer", 5, -3],
  ],
  [
    ["19.90", "7", ".5", "1e-5"],
    ["decimal", "19.90", "7", "0.5", "1e-5"],
  ],
  [
    ["1.234", "2.000"],
    ["decimal", "1.234", "2.000"],
  ],
  [
    ["1.234", "2,5", "−1 000,00"],
    ["decimal", "1234", "2.5", "-1000.00"],
  ],
  [
    ["1,234", "12,34,567.10"],
    ["decimal", "1234", "1234567.10"],
  ],
  [["12345678901234567890.123456789"], ["decimal", "12345678901234567890.123456789"]],
  [
    ["True", "false", "n/a"],
    ["boolean", true, false, null],
  ],
  [
    ["Y", "n"],
    ["boolean", true, false],
  ],
  [
    ["(1,200.50)", "3.00-"],
    ["decimal", "-1200.50", "-3.00"],
  ],
  [
    ["1", "0"],
    ["integer", 1, 0],
  ],
  [
    ["01/02/2024", "13/2/2024"],
    ["date", "2024-02-01", "2024-02-13"],
  ],
  [
    ["01/02/2024", "2/13/99"],
    ["date", "2024-01-02", "1999-02-13"],
  ],
  [
    ["2024/2/29", "5 Mar 2024", "05-MAR-24", "Tuesday, March 5th, 2024"],
    ["date", "2024-02-29", "2024-03-05", "2024-03-05", "2024-03-05"],
  ],
  [["3/3/2024"], ["date", "2024-03-03"]],
  [
    ["9:05", "12:00 AM", "1:30:15.5 pm"],
    ["time", "09:05:00", "00:00:00", "13:30:15.5"],
  ],
  [
    ["2024-01-15", "1/31/2024 2:05 PM"],
    ["timestamp", "2024-01-15T00:00:00", "2024-01-31T14:05:00"],
  ],
  [
    [
      "2024-01-15 10:30:00.123456+00",
      "2024-01-15 10:30:00-05",
      "Wed, 31 Jan 2024 10:30:00 +0530",
      "2024-01-31 01:00:00 UTC",
    ],
    [
      "timestamptz",
      "2024-01-15T10:30:00.123456Z",
      "2024-01-15T10:30:00-05:00",
      "2024-01-31T10:30:00+05:30",
      "2024-01-31T01:00:00Z",
    ],
  ],
])("%j", async (cells, expected) => {
  expect(await columnOf(cells)).toEqual(expected)
})

test.each([
  ["1", "007"],
  ["1", "9007199254740993"],
  ["+4930123456", "+4420123456"],
  ["+1", "+44"],
  ["12E3", "5"],
  ["1.5", "1,5"],
  ["1.2.3", "1.2.10"],
  ["10.0.0.1", "192.168.100.200"],
  ["192.168.178.101", "192.168.178.102"],
  ["NO", "NA"],
  ["N", "F"],
  ["$5.00", "12%"],
  ["2024-01-15", "2023-02-29"],
  ["13/01/2024", "01/13/2024"],
  ["2024-01-15T10:30:00Z", "2024-01-15T10:30:00"],
  ["2024-01-15T10:30:00.123456789Z", "2024-01-15T10:30:00Z"],
  ["10:00", "25:00"],
  ["3:45", "4:02"],
  ["12:45", "01:02:03"],
  ["45-10-12", "46-11-12"],
])("%s beside %s stays as written", async (...cells) => {
  expect(await columnOf(cells)).toEqual(["text", ...cells])
})

test("the last of many values has its say, and the summary names it", async () => {
  const table = await tableOf(`k,v\n${"x,1\n".repeat(50_000)}x,A1\n`)
  expect(table.columns[1]).toMatchObject({ type: "text", remark: 'line 50002 has "A1"' })
})

test("what only a person can settle names the column and the option", async () => {
  const dates = ["03/03/2024", "01/02/2024"]
  await expect(columnOf(dates)).rejects.toMatchObject({
    place: "in.csv, line 3, column v",
    remedy: expect.stringContaining("dateOrder=dmy"),
  })
  expect(await columnOf(dates, { dateOrder: "mdy" })).toEqual(["date", "2024-03-03", "2024-01-02"])
  expect(await columnOf(dates, { types: { v: "text" } })).toEqual(["text", ...dates])
  await expect(columnOf(["1,234"])).rejects.toMatchObject({
    remedy: expect.stringContaining("decimal=comma for 1.234"),
  })
  await expect(columnOf(["1.234"], {}, ";")).rejects.toMatchObject({ place: "in.csv, line 2, column v" })
  expect(await columnOf(["1,234"], { decimal: "point" })).toEqual(["integer", 1234])
})

test("no column settles another's spelling", async () => {
  await expect(rowsOf("a;b\n1.234;2,5")).rejects.toMatchObject({ place: "in.csv, line 2, column a" })
  await expect(rowsOf('a,b\n"1,234",2.5')).rejects.toMatchObject({ place: "in.csv, line 2, column a" })
  await expect(rowsOf('a,b\n1.234,"1.000,50"')).rejects.toMatchObject({ place: "in.csv, line 2, column a" })
  await expect(rowsOf("c,d\n01.02.2024,31.12.2024")).rejects.toMatchObject({ place: "in.csv, line 2, column c" })
  const beside = 'kg,boxes\n1.250,"1,2"\n2.375,3'
  expect(await rowsOf(beside)).toEqual([
    { kg: "1.250", boxes: "1,2" },
    { kg: "2.375", boxes: "3" },
  ])
  expect((await rowsOf(beside, { types: { boxes: "decimal" } }))[0]).toEqual({ kg: "1.250", boxes: "1.2" })
})

test("an id that is saved with a point is a whole number, and an amount keeps its point", async () => {
  const content = "code,customer_id,size\n1.0,7.0,2.0\n2.0,,3.0"
  expect((await rowsOf(content, { isKey: (name) => name === "code" }))[0]).toEqual({
    code: 1,
    customer_id: 7,
    size: "2.0",
  })
  expect(await rowsOf("id\n1.00\n2.000000\n3")).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }])
  expect(await rowsOf("price\n1.00", { isKey: () => true })).toEqual([{ price: "1.00" }])
  expect(await rowsOf("id\n1.0\n1.5")).toEqual([{ id: "1.0" }, { id: "1.5" }])
  const textKey = { isKey: () => true, expected: () => ({ type: "text", by: "", remedy: "" }) as const }
  await expect(rowsOf("id\n1.0", textKey)).rejects.toMatchObject({
    remedy: expect.stringContaining('{"id":"integer"}'),
  })
  await expect(rowsOf("id\n1.00", textKey)).rejects.toMatchObject({ remedy: expect.stringContaining("the key 1,") })
  expect((await tableOf("version\n1.0", textKey)).warnings).toEqual([expect.stringContaining("may be a whole number")])
})

test("the values after a bad one still settle a known type's spelling", async () => {
  const reading = { types: { v: "date" }, keepsBadRows: true } as const
  expect(await rowsOf("k,v\nx,soon\ny,01/02/2024\nz,12/31/2024", reading)).toMatchObject([
    { v: "soon" },
    { v: "2024-01-02" },
    { v: "2024-12-31" },
  ])
})

test("network addresses are no sign of a decimal comma", async () => {
  expect(await rowsOf("host,load\n192.168.178.101,1.250")).toEqual([{ host: "192.168.178.101", load: "1.250" }])
})

test("a given type is applied, or refused with the place", async () => {
  expect(await columnOf(["007", "9007199254740993"], { types: { v: "integer" } })).toEqual([
    "integer",
    7,
    9007199254740993n,
  ])
  expect(await columnOf(["1", "0"], { types: { v: "boolean" } })).toEqual(["boolean", true, false])
  expect(await columnOf(["2024-01-15 10:00"], { defaultOffset: "+02:00" })).toEqual([
    "timestamptz",
    "2024-01-15T10:00:00+02:00",
  ])
  await expect(columnOf(["1", "1.5"], { types: { v: "integer" } })).rejects.toMatchObject({
    place: "in.csv, line 3, column v",
  })
  await expect(columnOf(["2024-01-15 10:00"], { types: { v: "date" } })).rejects.toMatchObject({
    place: "in.csv, line 2, column v",
  })
  await expect(columnOf(["1"], { types: { w: "text" } })).rejects.toMatchObject({
    message: expect.stringContaining("no such column"),
  })
})

test("numbers that are all grouped like phone numbers stay text, and say nothing of the decimal mark", async () => {
  expect(
    await rowsOf(
      "tel,fax,weight,people\n612 345 678,22.345.678,1.250,83 200 000\n700 100 200,41.000.111,2.500,331 900 000\n",
    ),
  ).toEqual([
    { tel: "612 345 678", fax: "22.345.678", weight: "1.250", people: 83200000 },
    { tel: "700 100 200", fax: "41.000.111", weight: "2.500", people: 331900000 },
  ])
})

test("a run of digits that no database could hold is text", async () => {
  expect((await columnOf(["1.5", `${"1".repeat(200_000)}.5`]))[0]).toBe("text")
})
