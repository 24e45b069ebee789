import { expect, test } from "vitest"
import { queryOf } from "../src/batch/query.js"
import { parseSchedule } from "../src/batch/schedule.js"
import { lossCheck } from "../src/materialize/rounding.js"
import { summarizeWal } from "../src/wal.js"

const NOON = Date.UTC(2024, 1, 29, 12)

test.each([
  ["1d", NOON + 86_400_000],
  ["5m", NOON + 300_000],
  ["1h30m0.5s", NOON + 5_400_500],
  ["daily at 12:34Z", NOON + 34 * 60_000],
  ["daily at 12:00Z", NOON + 86_400_000],
  ["daily at 6:00Z", NOON + 18 * 3_600_000],
  ...["", "0s", "5", "1x", "-5m", "daily at 24:00Z", "daily at 12:34+01"].map((text) => [text, undefined]),
])("the schedule %j after a poll at noon", (text, next) => {
  expect(parseSchedule(text)?.(NOON)).toBe(next)
})

const resource = { name: "r", schema: "s", table: 'T"1', cursor: ["a", "b"] }

test("the usual query compares a composite cursor column by column", () => {
  expect(queryOf(resource, ["1", "2"])).toEqual({
    text: 'SELECT * FROM "s"."T""1" WHERE ("a" > $1) OR ("a" = $1 AND "b" > $2) ORDER BY "a" NULLS FIRST, "b" NULLS FIRST',
    values: ["1", "2"],
  })
})

test.each([
  ["{{if .IsFirstQuery}}first{{else if gt (len .CursorFields) 1}}many{{else}}one{{end}}", "first", "many"],
  [
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is Go's template, not JavaScript's
    "{{range $i, $k := $.CursorFields}}{{if $i}}, {{end}}{{$k}} > ${{add $i 1}}{{end}}",
    '"a" > $1, "b" > $2',
    '"a" > $1, "b" > $2',
  ],
  ["a \n {{- /* gone */ -}} \n b{{range .CursorFields}} {{.}}{{end}}", 'ab "a" "b"', 'ab "a" "b"'],
  [
    '{{$t := .TableName | quoteIdentifier}}{{$t}} {{and (not .IsFirstQuery) (eq .SchemaName "x" `s`)}}',
    '"T""1" false',
    '"T""1" true',
  ],
])("the template %j", (template, first, later) => {
  expect([null, ["1", "2"]].map((last) => queryOf({ ...resource, template }, last).text)).toEqual([first, later])
})

test.each([
  ["{{.Table}}", ".Table is not known"],
  ["{{if .IsFirstQuery}}x", "lacks its {{end}}"],
  ["x{{end}}", "closes nothing"],
  ["{{.TableName", "never closed"],
  ["{{index .CursorFields 2}}", "gives no value"],
])("the template %j is refused", (template, message) => {
  expect(() => queryOf({ ...resource, template }, null)).toThrow(message)
})

test.each([
  ["numeric", (6 << 16) + 2 + 4, ["1.50", "1.5000", "15e-2", "NaN"], ["1.005", "1e-3"]],
  ["numeric", (6 << 16) + (-2 & 0x7ff) + 4, ["1200"], ["1250"]],
  ["float4", -1, ["0.1", "16777216", "3.4028235e+38", "1.1754944e-38"], ["16777217", "0.123456789012"]],
  [
    "float8",
    -1,
    ["0.1", "1.7976931348623157e+308", "0.30000000000000004"],
    ["9007199254740993", "0.12345678901234567890123"],
  ],
  ["timestamptz", 3, ["2024-02-29T01:02:03.120000+05:30"], ["2024-02-29T01:02:03.1234Z"]],
  ["timestamp", -1, ["2024-02-29T01:02:03Z", "2024-02-29T01:02:03+00:00"], ["2024-02-29T01:02:03-00:30"]],
  ["date", -1, ["2024-02-29", "0044-03-15 BC", "2024-02-29T00:00:00Z"], ["2024-02-29T00:00:01Z"]],
  ["varchar", 2 + 4, ["a ", "🚢 "], ["ab "]],
  ["interval", (0x7fff << 16) + 6, ["1.5 years", "2", "PT0.000001S"], ["0.1 year", "PT0.0000001S", "0.5 us"]],
  ["char", -1, ["a", "", "\\303"], ["ab", "é"]],
])("%s(%d) keeps %j and would change %j", (builtIn, modifier, kept, changed) => {
  const check = lossCheck({ builtIn, modifier })
  expect([...kept, ...changed].filter((text) => check(text) !== undefined)).toEqual(changed)
})

test("WAL rates go by the time that samples cover, and pass over a log that went back", () => {
  const at = (minutes, bytes) => ({ at: minutes * 60_000, lsn: `1/${bytes.toString(16)}` })
  const windows = summarizeWal([at(0, 9e6), at(10, 0), at(20, 60_000), at(22, 180_000)])
  expect(
    windows.map(({ samples, seconds, bytes, bytesPerSecond }) => [samples, seconds, bytes, bytesPerSecond]),
  ).toEqual([
    [2, 300, 138_000, 460],
    [3, 720, 180_000, 250],
    [4, 720, 180_000, 250],
    [4, 720, 180_000, 250],
  ])
})

test("values are checked inside ranges, composites and arrays of them", () => {
  const [text, cents] = [
    { builtIn: "text", modifier: -1 },
    { builtIn: "numeric", modifier: (6 << 16) + 2 + 4 },
  ]
  const range = { bound: cents, modifier: -1 }
  const line = { fields: [text, cents, range], modifier: -1 }
  for (const [type, kept, changed] of [
    [range, ["empty", "[1.50,)", "{}", "{[1,2),[3,4.50]}"], ["[1.505,2)", '(," 2.001"]', "{[1,2),[3,4.505]}"]],
    [line, ["(1.505,1.50,)", '("a,""1.505)",,"[1,2)")', "(a\\,1.505,1,)"], ["(,1.505,)", '("a,b",1,"[1,2.005)")']],
    [{ element: line, modifier: -1 }, ['{NULL,"(1.505,1,)"}'], ['{"(a,1,)","(a,1,\\"[1.001,2)\\")"}']],
  ]) {
    const check = lossCheck(type)
    expect([...kept, ...changed].filter((value) => check(value) !== undefined)).toEqual(changed)
  }
})
