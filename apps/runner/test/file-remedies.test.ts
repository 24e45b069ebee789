import { join } from "node:path"
import { expect, test } from "vitest"
import { cli } from "../../../test/support/cli.js"
import { directory } from "../../../test/support/fixtures.js"

async function preview(content: string, ...flags: Array<string>) {
  const { stdout, stderr } = await cli("preview", join(directory({ "in.csv": content }), "in.csv"), ...flags)
  return {
    rows: stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => Object.values(JSON.parse(line))),
    said: stderr,
  }
}

/** The flags in a piece of a message, as a shell would pass them. */
const flagsIn = (advice: string): Array<string> =>
  [...advice.matchAll(/(--[a-z-]+) (?:'([^']*)'|(\S+))/g)].flatMap(([, flag, quoted, bare]) => [flag, quoted ?? bare])

test.each([
  ["one record", "2024-02-27,Tea,7.80\n", "--header false", [["2024-02-27", "Tea", "7.80"]]],
  [
    "a record with one odd cell",
    "22Y,400\n15,300\n",
    "--header false",
    [
      ["22Y", 400],
      ["15", 300],
    ],
  ],
  [
    "a column of years",
    "Ann,1990\nBo,1985\n",
    "--header false",
    [
      ["Ann", 1990],
      ["Bo", 1985],
    ],
  ],
  [
    "addresses and no header",
    "Ann,a@x.org\nBo,b@x.org\n",
    "--header false",
    [
      ["Ann", "a@x.org"],
      ["Bo", "b@x.org"],
    ],
  ],
  [
    "a title and no header",
    "Sales\n\n1,a\n2,b\n",
    "--skip-lines 2 and --header false",
    [
      [1, "a"],
      [2, "b"],
    ],
  ],
  ["numbers as names", "1,2\n3,4\n", "--header true", [[3, 4]]],
  ["one column with commas", "name\nSmith, Ann\nLee, Cy\n", "--delimiter none", [["Smith, Ann"], ["Lee, Cy"]]],
  ["one column with pipes", "Tags\nred|blue\nteal|grey\n", "--skip-lines 0", [["red|blue"], ["teal|grey"]]],
  [
    "a short header",
    'id,"a,b"\n1,x,0\n2,y,0\n',
    `--header true and --columns 'id,"a,b",column_3'`,
    [
      [1, "x", 0],
      [2, "y", 0],
    ],
  ],
  [
    "a row of units",
    "id,w\n,kg\n1,2\n2,3\n",
    "--skip-lines 2 and --columns id,w",
    [
      [1, 2],
      [2, 3],
    ],
  ],
  ["escaped delimiters", "id|v\n1|a \\| b\n", "--escape '\\' and --quote none", [[1, "a | b"]]],
  [
    "a text dump",
    "id\tv\n1\ta\\nb\n2\t\\N\n",
    "--escape '\\' and --quote none",
    [
      [1, "a\nb"],
      [2, null],
    ],
  ],
  [
    "ditto marks",
    'id\tv\n1\t"\n2\tx\n3\t"\n',
    "--quote none",
    [
      [1, '"'],
      [2, "x"],
      [3, '"'],
    ],
  ],
  [
    "stray quotes among text",
    'a,b\nx,"p\ny,q"\n',
    "--quote none",
    [
      ["x", '"p'],
      ["y", 'q"'],
    ],
  ],
  ["a cell that looks like rows", 'a,b\n1,"p\n2,q"\n', `--quote '"'`, [[1, "p\n2,q"]]],
  [
    "lists",
    'k,"a,b"\nx,"1,2"\ny,"3,4"\n',
    `--types '"a,b"=text'`,
    [
      ["x", "1,2"],
      ["y", "3,4"],
    ],
  ],
  [
    "lists between tabs",
    "k\tv\nx\t1,2\ny\t7\n",
    "--types v=text",
    [
      ["x", "1,2"],
      ["y", "7"],
    ],
  ],
  ["lists of hundreds", "k\tv\nx\t100,200,300\n", "--types v=text", [["x", "100,200,300"]]],
  [
    "decimal commas like lists",
    'k,v\nx,"1,2"\ny,7\n',
    "--types v=decimal",
    [
      ["x", "1.2"],
      ["y", "7"],
    ],
  ],
  ["padded durations", "k,v\nx,03:45\n", "--types v=text", [["x", "03:45"]]],
  ["years first", "day\n24/01/15\n24/01/16\n", "--date-order ymd", [["2024-01-15"], ["2024-01-16"]]],
  ["months, with years first", "day\n14-01-01\n14-02-01\n", "--date-order ymd", [["2014-01-01"], ["2014-02-01"]]],
  ["perhaps a year first", "day\n24/01/15\n", "--date-order ymd", [["2024-01-15"]]],
  ["an error after the rows", "id,v\n1,a\nERROR: connection lost\n", "--footer-rows 1", [[1, "a"]]],
])("for a file with %s, a message names the flags that read it", async (_, content, advice, rows) => {
  expect((await preview(content)).said).toContain(advice)
  expect((await preview(content, ...flagsIn(advice))).rows).toEqual(rows)
})

test("a flag in a message repeats what is given or in use already", async () => {
  const content = "a,b\n-,03:45\n?,04:00\n1,05:00\n"
  const advice = "--nulls 'NULL,null,\\N,-,?'"
  expect((await preview(content, "--types", "a=integer")).said).toContain(advice)
  const { rows, said } = await preview(content, "--types", "a=integer", ...flagsIn(advice))
  expect(rows.map(([a]) => a)).toEqual([null, null, 1])
  expect(said).toContain("--types a=integer,b=text")
})

test("rows that grow wider are not dropped as titles", async () => {
  const { rows, said } = await preview("name,town\nAnn,Ayr\nCy,Rye,north\nDi,Wem,4\nEd,Ulm,5\n")
  expect([rows, said]).toEqual([[], expect.stringContaining("--columns name,town,column_3")])
})

test.each([
  ",0,1,2,3\n0,0.5,0.25,1,2\n",
  "land,2020,2021\nx,5,6\n",
  "place,1/22/20,1/23/20\nx,5,6\n",
  "name,address1,mail\nAnn,4 High St,a@x.org\nBo,7 Low Rd,b@x.org\n",
  'id,note\n1,"two\nlines"\n',
  "k;v\nx;1,5\ny;2\n",
  'k,v\nx,"1,234,567"\n',
])("an ordinary file gets no warning: %j", async (content) => {
  expect((await preview(content)).said).toBe("")
})
