import { gzipSync } from "node:zlib"
import { parse } from "csv-parse/sync"
import fc from "fast-check"
import iconv from "iconv-lite"
import { describe, expect, test, vi } from "vitest"
import { seededRandom } from "../../../../test/support/random.js"
import { Tokenizer } from "../src/csv/tokenizer.js"
import { rowsOf, tableOf } from "./reading.js"

describe("chunks", () => {
  test.each([1, 2, 3, 4, 5, 7])("of %i bytes split neither a character nor a line end", async (size) => {
    expect(await rowsOf("word\nnaïve\n", {}, size)).toEqual([{ word: "naïve" }])
    expect(await rowsOf("sku,qty\r\nk,2\r\n", {}, size)).toEqual([{ sku: "k", qty: 2 }])
    expect(await rowsOf(iconv.encode("\ufeffword\n😀\n", "utf-16be"), {}, size)).toEqual([{ word: "😀" }])
  })
})

test("an empty cell is null, and a quoted one is empty text unless every cell has quotes", async () => {
  expect(await rowsOf('id,note\n1,\n2,""\n')).toEqual([
    { id: 1, note: null },
    { id: 2, note: "" },
  ])
  expect(await rowsOf('"id","note"\n"1",""\n"2","x"\n')).toEqual([
    { id: 1, note: null },
    { id: 2, note: "x" },
  ])
  expect(await rowsOf('"id","note"\n1,""\n2,"x"\n')).toEqual([
    { id: 1, note: "" },
    { id: 2, note: "x" },
  ])
  expect(await rowsOf('id,note\n1,NULL\n2,"NULL"\n3,NA\n')).toMatchObject([
    { note: null },
    { note: "NULL" },
    { note: "NA" },
  ])
})

const CLEAN = [
  { id: 1, name: "a", city: "x" },
  { id: 2, name: "b", city: "y" },
]

test.each([
  ["mixed line ends", "id,name,city\r1,a,x\r\n2,b,y\n"],
  ["Excel's sep line", "sep=^\r\nid^name^city\r\n1^a^x\r\n2^b^y"],
  ["a title", "Orders\nid,name,city\n1,a,x\n2,b,y"],
  ["a title, and a delimiter after each row", "Orders\n\nid,name,city\n1,a,x,\n2,b,y,"],
  ["tabs after delimiters", 'id,\tname,\tcity\n1,\t"a",\tx\n2,\tb,\ty'],
  ["tabs before delimiters", "Orders\n\nid\t,name\t,city\n1\t,a,x\n2\t,b,y"],
  ["a padded title", "Orders;;\n;;\nid;name;city\n1;a;x\n2;b;y"],
  ["a title with the delimiter", "Orders, March\nid,name,city\n1,a,x\n2,b,y"],
  ["labelled values above", "Account;7\nExported;2024-01-01\n\nid;name;city\n1;a;x\n2;b;y"],
  ["comments", "# one, two, three, four\n# more\nid,name,city\n1,a,x\n2,b,y"],
  ["empty rows", "\n\nid,name,city\n\n1,a,x\n,,\n  \n2,b,y\n\n"],
  ["padded names", " id ,name\u00a0,city \n1,a,x\n2,b,y"],
  ["a delimiter too many", "id,name,city,\n1,a,x,\n2,b,y,,\n"],
  ["spaces after delimiters", 'id, name, city\n1, "a", x\n2, b,"y"'],
  ["single quotes", "'id','name','city'\n1,'a','x'\n2,'b','y'"],
  ["a repeated header", "id,name,city\n1,a,x\nid,name,city\n2,b,y"],
  ["a total", "id,name,city\n1,a,x\n2,b,y\nTotal,2,"],
  ["a closing remark", "id,name,city\n1,a,x\n2,b,y\n(2 rows)"],
  ["Ctrl-Z", "id,name,city\r\n1,a,x\r\n2,b,y\r\n\x1a"],
  ["UTF-16 without a mark", iconv.encode("id\tname\tcity\n1\ta\tx\n2\tb\ty", "utf-16le")],
  ["gzip in two members", Buffer.concat([gzipSync("id,name,city\n1,a,x\n"), gzipSync("2,b,y\n")])],
])("a file with %s reads as a clean one", async (_, content) => {
  expect(await rowsOf(content)).toEqual(CLEAN)
})

test.each([
  ["empty and repeated names", ",a,A,a_2,\n0,p,q,r,s", [{ column_1: 0, a: "p", A_3: "q", a_2: "r", column_5: "s" }]],
  [
    "a header with one name missing",
    "a,,c\nx,y,z\np,q,r",
    [
      { a: "x", column_2: "y", c: "z" },
      { a: "p", column_2: "q", c: "r" },
    ],
  ],
  ["years as names", "land,2020\nx,5", [{ land: "x", 2020: 5 }]],
  ["commas in one column", "note\nwell, then\nbye\nso", [{ note: "well, then" }, { note: "bye" }, { note: "so" }]],
  ["decimal commas in one column", "amount\n1,5\n2,25", [{ amount: "1.5" }, { amount: "2.25" }]],
  ["commas beside semicolons", "n;price, net\nx;1,5", [{ n: "x", "price, net": "1.5" }]],
  ["a stray quote", 'n,size\nx,5" nail', [{ n: "x", size: '5" nail' }]],
  ["backslash escapes", 'n,v\nx,"a \\"b\\" \\\\"', [{ n: "x", v: 'a "b" \\' }]],
  ["a path that ends in a backslash", 'n,v\nx,"C:\\"', [{ n: "x", v: "C:\\" }]],
  ["tabs without quoting", 'n\tv\nx\t"a" b', [{ n: "x", v: '"a" b' }]],
  [
    "short rows",
    "a,b,c\nx,y,z\np",
    [
      { a: "x", b: "y", c: "z" },
      { a: "p", b: null, c: null },
    ],
  ],
  [
    "padded text",
    "a,b\n x ,y\np, q",
    [
      { a: " x ", b: "y" },
      { a: "p", b: " q" },
    ],
  ],
  ["formulas that keep zeros", 'a,b\n="007",y', [{ a: "007", b: "y" }]],
  ["a column named __proto__", "__proto__,b\nx,y", [JSON.parse('{"__proto__":"x","b":"y"}')]],
  ["only a header", "a,b\n", []],
])("%s", async (_, content, rows) => {
  expect(await rowsOf(content)).toEqual(rows)
})

test.each([
  ["windows-1252", "Müller,Søren,5 €,“naïve” – œuvre"],
  ["windows-1252", "Crème,João,Åsa,20 °C"],
  ["windows-1250", "Dvořák,Jiří,Plzeň,Šťastný"],
  ["windows-1250", "Łódź,Wałęsa,Gdańsk,Świnoujście"],
  ["windows-1254", "Ayşe,Yılmaz,İstanbul,Çağrı"],
  ["windows-1251", "Иванов,Москва,Пётр,улица Мира"],
  ["windows-1253", "Αθήνα,Γιώργος,Θεσσαλονίκη,οδός Άρεως"],
  ["shift_jis", "東京,やまだ,タナカ,大阪府"],
  ["euc-kr", "서울,김민수,부산광역시,대한민국"],
  ["macintosh", "Müller,Crème,São Paulo,Köln"],
  ["cp850", "Müller,Crème,São Paulo,Köln"],
])("%s is recognized in %s, far from the file's start", async (encoding, line) => {
  const content = iconv.encode(`a,b,c,d\n${`${"w".repeat(500)},x,y,z\n`.repeat(300)}${line}\n`, encoding)
  expect(Object.values((await rowsOf(content)).at(-1)).join()).toBe(line)
  expect((await tableOf(content)).warnings).toEqual([expect.stringContaining(`is read as ${encoding}`)])
})

const MIXED = Buffer.concat([Buffer.from("a,b\nx,Köln\n"), iconv.encode("y,Malmö\n", "latin1")])

test.each([
  ["a long row", "a,b\nx,y\nx,y,z\n", { place: "in.csv, line 3, column 3" }],
  ["rows that are all longer than the header", "id,name\n1,a,x\n2,b,y\n", { place: "in.csv, line 2, column 3" }],
  ["a long row below a quoted newline", 'a,b\n"x\r\n\n",y\nx,y,z\n', { place: "in.csv, line 5, column 3" }],
  [
    "an open quote",
    'a,b\nx,y\nx,"y\nx,y\n',
    { place: "in.csv, line 3, column b", message: expect.stringContaining("never closed") },
  ],
  ["text behind a quote", 'a,b\nx,y\n"x"y,z\n', { place: "in.csv, line 3, column a" }],
  ["no header", "1,Ann\n2,Bo\n", { place: "in.csv, line 1", remedy: expect.stringContaining("header=false") }],
  [
    "two encodings",
    MIXED,
    { place: "in.csv, line 3, column 7", remedy: expect.stringContaining("utf-8+windows-1252") },
  ],
  [
    "a code page that cannot be told",
    iconv.encode("a,b\nx,Ayşe\n", "windows-1254"),
    { remedy: expect.stringContaining('windows-1254 for "Ayşe"') },
  ],
  [
    "half a gzip file",
    gzipSync("a,b\nx,y\n".repeat(99)).subarray(0, 30),
    { message: expect.stringContaining("cut short") },
  ],
  ["a workbook", Buffer.from("504b030414", "hex"), { message: expect.stringContaining("workbook") }],
  ["a sign-in page", "<!DOCTYPE html><html>", { message: expect.stringContaining("web page") }],
])("%s is refused", async (_, content, fault) => {
  await expect(rowsOf(content)).rejects.toMatchObject({ _tag: "Blocked", ...fault })
})

test("a row that may be no data is kept, with a warning", async () => {
  expect(await tableOf("firm,n\nShell,1\nTotal,2")).toMatchObject({
    rowCount: 2,
    warnings: [expect.stringContaining("footerRows=1")],
  })
  expect(await tableOf("id,w\n,kg\n1,2\n2,3")).toMatchObject({
    rowCount: 3,
    warnings: [expect.stringContaining("line 2 makes columns text")],
  })
})

test("each guess can be overridden", async () => {
  expect(await rowsOf(MIXED, { encoding: "utf-8+windows-1252" })).toMatchObject([{ b: "Köln" }, { b: "Malmö" }])
  expect(await rowsOf("1,Ann", { header: false })).toEqual([{ column_1: 1, column_2: "Ann" }])
  expect(await rowsOf("1,Ann", { columns: ["id", "name"] })).toEqual([{ id: 1, name: "Ann" }])
  expect(await rowsOf("a,b\n1,Ann", { columns: ["id", "name"], header: true })).toEqual([{ id: 1, name: "Ann" }])
  expect(await rowsOf('p,"q\r\nr,s\r\na,b\r\nx,y', { skipLines: 2 }, 1)).toEqual([{ a: "x", b: "y" }])
  expect(await rowsOf("a,b;c\nx,y;z", { delimiter: "," })).toEqual([{ a: "x", "b;c": "y;z" }])
  expect(await rowsOf('a,b\n"x,y', { quote: "none" })).toEqual([{ a: '"x', b: "y" }])
  expect(await rowsOf("a,b\nx,1\np,q,r\ns,t", { footerRows: 2 }, 2)).toEqual([{ a: "x", b: 1 }])
  expect(await rowsOf("a,b\n1,1\nTotal,1", { footerRows: 0 })).toHaveLength(2)
  expect(await rowsOf('a, b\n"x\ny", z')).toEqual([{ a: "x\ny", b: "z" }])
  expect(await rowsOf("a, b\nx, y", { trim: false })).toEqual([{ a: "x", b: " y" }])
  expect(await rowsOf("a,b\nNULL,?", { nulls: ["?"] })).toEqual([{ a: "NULL", b: null }])
})

test("the tokenizer agrees with csv-parse on any text that csv-parse takes", () => {
  const text = fc.array(fc.constantFrom("a", "é", ",", ",", '"', '""', '","', "\n", "\r\n", "\r"), { maxLength: 14 })
  let compared = 0
  const agrees = fc.property(text, fc.integer({ min: 1, max: 5 }), (parts, size) => {
    const csv = parts.join("")
    let expected: Array<Array<string>>
    try {
      expected = parse(csv, { relax_column_count: true, record_delimiter: ["\r\n", "\n", "\r"] })
    } catch {
      return
    }
    const tokenizer = new Tokenizer({ delimiter: ",", quote: '"', escape: '"', trim: false })
    const rows = []
    for (let at = 0; at < csv.length; at += size) rows.push(...tokenizer.push(csv.slice(at, at + size)).rows)
    rows.push(...tokenizer.push("", true).rows)
    expect(rows.map((row) => row.map((cell) => cell ?? ""))).toEqual(expected)
    compared++
  })
  fc.assert(agrees, { seed: 1, numRuns: 2000 })
  expect(compared).toBeGreaterThan(300)
})

test("random tables in random dialects and chunks read back equal", async () => {
  for (let seed = 1; seed <= 150; seed++) {
    const random = seededRandom(seed)
    const pick = (...choices) => choices[random(choices.length)]
    const [delimiter, lineEnd] = [pick(",", ";", "\t", "|"), pick("\n", "\r\n", "\r")]
    const [mark, group] = pick([".", ""], [".", ","], [",", ""], [",", "."], [",", "\u00a0"], [".", "'"])
    const spellDate = pick(
      (y, m, d) => `${y}-${m}-${d}`,
      (y, m, d) => `${d}.${m}.${y}`,
      (y, m, d) => `${+m}/${+d}/${y}`,
    )
    const [yes, no] = pick(["true", "false"], ["TRUE", "FALSE"], ["WAHR", "FALSCH"])
    // Each gives a value and its spelling. The first row's date shows the order.
    const kinds = [
      () => {
        const text = `w${Array.from({ length: random(6) }, () => pick("é", "ü ", ",", ";", "\t", "|", '"', "\n", "\r\n", " a", "\\")).join("x")}`
        return [text, text]
      },
      () => [random(2e6) - 1e6].flatMap((number) => [number, String(number)]),
      () => [`0${random(1e4)}`].flatMap((code) => [code, code]),
      () => {
        const [whole, cents] = [String(random(1e7)), String(10 + random(90))]
        return [`${whole}.${cents}`, whole.replace(/\B(?=(\d{3})+$)/g, group) + mark + cents]
      },
      (row) => {
        const [year, month, day] = [1990 + random(40), 1 + random(12), row === 0 ? 25 : 1 + random(28)].map((n) =>
          String(n).padStart(2, "0"),
        )
        return [`${year}-${month}-${day}`, spellDate(year, month, day)]
      },
      () => pick([true, yes], [false, no]),
    ]
    const columns = Array.from({ length: 2 + random(5) }, () => pick(...kinds))
    const names = columns.map((_, index) => `${pick("c", "größe ")}${index}`)
    const cells = Array.from({ length: 1 + random(12) }, (_, row) =>
      columns.map((kind, index) => (row > 0 && index > 0 && random(6) === 0 ? [null, ""] : kind(row))),
    )
    const quotesAll = random(4) === 0
    const quote = (text) =>
      quotesAll || text.includes(delimiter) || /["\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
    const lines = [names, ...cells.map((row) => row.map(([, text]) => text))].map((row) =>
      row.map(quote).join(delimiter),
    )
    const above = pick([], [], [`sep=${delimiter}`], ["Monthly report", ""])
    const text = [...above, ...lines].join(lineEnd) + pick("", lineEnd, lineEnd + lineEnd)
    const [encoding, bom] = pick(
      ["utf-8", ""],
      ["utf-8", "\ufeff"],
      ["utf-16le", "\ufeff"],
      ["utf-16be", "\ufeff"],
      ["windows-1252", ""],
    )
    const bytes = pick(Buffer.from, Buffer.from, gzipSync)(iconv.encode(bom + text, encoding))

    const expected = cells.map((row) => Object.fromEntries(row.map(([value], index) => [names[index], value])))
    const found = await rowsOf(bytes, {}, pick(1 + random(7), 1 + random(200))).catch((error) => error)
    expect(found, `seed ${seed}: ${encoding} ${JSON.stringify(text)}`).toEqual(expected)
  }
})

test("a long row is read a few times, not once for each chunk", () => {
  const tokenizer = new Tokenizer({ delimiter: ",", quote: '"', escape: '"', trim: false })
  const readRow = vi.spyOn(tokenizer as never, "readRow")
  for (let chunk = 0; chunk < 1024; chunk++) tokenizer.push("a,".repeat(8))
  expect(tokenizer.push("z", true).rows[0]).toHaveLength(8193)
  expect(readRow.mock.calls.length).toBeLessThan(15)
})

test("a header may be longer than the usual sample, and repeat one name throughout", async () => {
  const table = await tableOf(`${"measurement,".repeat(19_999)}measurement\n${"1,".repeat(19_999)}1\n`)
  expect([table.columns.length, table.columns.at(-1)?.name, table.rowCount]).toEqual([20_000, "measurement_20000", 1])
})

test("a text dump's escapes are read in chunks of any size", async () => {
  const dump = "id\tnote\n1\ta\\\tb\\\nc\\nd\n2\t\\N\n3\t\\\\N\n4\tC:\\\\\n"
  for (const size of [1, 2, 3, 100]) {
    const rows = await rowsOf(dump, { escape: "\\", quote: "none" }, size)
    expect(rows.map(({ note }) => note)).toEqual(["a\tb\nc\nd", null, "\\N", "C:\\"])
  }
  expect(await rowsOf("id,note\n1,a\\,b", { escape: "\\" })).toEqual([{ id: 1, note: "a,b" }])
  expect(await rowsOf('a,b\n\\\\host,"x\\"y"', { escape: "\\" })).toEqual([{ a: "\\\\host", b: 'x"y' }])
})

test("the encoding's warning quotes a word that depends on the encoding", async () => {
  const { warnings } = await tableOf(iconv.encode("unit,cost\nServices,£512\n", "windows-1252"))
  expect(warnings).toEqual([expect.stringContaining('"£512"')])
})
