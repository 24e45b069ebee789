import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { describe, expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { database, directory, eventually, session } from "../support/fixtures.js"
import { failure, load, postgres, sqlite } from "../support/loading.js"
import { serveOnLoopback } from "../support/running.js"

describe.each([
  ["Postgres", postgres],
  ["SQLite", sqlite],
])("into %s", (_, open) => {
  test("without a key, loading again replaces that file's rows and keeps the others", async () => {
    const db = await open()
    await load(db, "n,v\n1,a\n1,a\n2,b\n")
    await load(db, ["u.csv", "n,v\n1,a\n"], "--table", "t")
    expect((await load(db, "n,v\n1,a\n1,a\n3,c\n")).text).toContain("in place of 3 rows")
    const elsewhere = { ...db, root: directory() }
    expect((await load(elsewhere, "n,v\n1,a\n1,a\n3,c\n")).text).toContain("already")
    expect(await load(elsewhere, "n,v\n4,d\n")).toEqual(failure("--append"))
    const rows = (await db.rows("SELECT * FROM t ORDER BY 3, 1")).join(" ")
    expect(rows.replaceAll(`${db.root}/`, "")).toBe("1,a,t.csv 1,a,t.csv 3,c,t.csv 1,a,u.csv")
  })

  test("with a key, rows are updated and columns added, and a failure changes nothing", async () => {
    const db = await open()
    const all = async () => (await db.rows("SELECT * FROM t ORDER BY 1")).join(" ")
    expect(await load(db, "id,v\n1,a\n2,b\n1,c\n", "--key", "id")).toEqual(
      failure("t.csv, line 4, column id: an earlier row"),
    )
    await expect(all()).rejects.toThrow(/does not exist|no such table/)
    await load(db, "id,v\n1,a\n2,b\n", "--key", "id")
    expect(await load(db, 'id,v,w\n1,"x\ny",0\n3,x,0\n3,x,0\n')).toEqual(failure("line 5, column id: an earlier row"))
    expect(await load(db, "id,v\n1,x\n,y\n", "--replace")).toEqual(failure("line 3, column id: there is no value"))
    expect(await load(db, "id,v\n1,x\n007,y\n")).toEqual(failure('line 3, column id: "007" would not stay as written'))
    expect(await load(db, "id,v\n1,x\nabc,y\n")).toEqual(failure('line 3, column id: "abc" is not of the type integer'))
    expect(await all()).toBe("1,a 2,b")
    await load(db, "ID,v,w\n2,1.50,5\n3,01/02/2024,6\n")
    expect(await all()).toBe("1,a, 2,1.50,5 3,01/02/2024,6")
    await load(db, "id,v\n9,z\n", "--replace")
    expect(await all()).toBe("9,z,")
  })

  test("a table of the user's that has no key gets no row twice", async () => {
    const db = await open("CREATE TABLE t (first_name text NOT NULL, n integer CHECK (n > 0), origin text DEFAULT 'x')")
    const file = "First Name,n\nAnn,1\nAnn,1\n"
    await load(db, file)
    expect(await load(db, file)).toEqual({ code: 0, text: expect.stringContaining("already") })
    expect(await load(db, `${file}Ann,1\n`)).toEqual(failure("--append"))
    expect(await load(db, `${file}Bo,0\n`, "--append")).toEqual(failure("t.csv, line 4"))
    expect(await load(db, "n,m\n1,1\n", "--append")).toEqual(failure("it has no column first_name"))
    await load(db, file, "--append")
    expect(await db.rows("SELECT * FROM t")).toEqual(Array(4).fill(["Ann", "1", "x"]))
  })

  test("JSON keeps its numbers and nesting, and any name stays a name", async () => {
    const db = await open()
    const line = '{"i":9223372036854775807,"d":0.12345678901234567890123,"o":[1],"x\\"); DROP TABLE t; --":"\\\\N\\t"}'
    await load(db, ["My Events.jsonl.gz", gzipSync(line)], "--key", "i")
    expect(await db.rows("SELECT * FROM my_events")).toEqual([
      ["9223372036854775807", "0.12345678901234567890123", "[1]", "\\N\t"],
    ])
  })
})

test("a spreadsheet's export gets the types that keep its values", async () => {
  const db = await postgres()
  const csv = "Umsätze;;;;;\r\nNr;PLZ;Betrag;Tag;Zeit;Bezahlt\r\n1;01067;1.234,50;31.01.2024;2024-01-31 10:00;WAHR\r\n"
  const { text } = await load(db, ["t.csv", Buffer.from(csv, "latin1")], "--key", "Nr", "--table", "sales.t")
  expect(
    text,
  ).toContain(`Loaded 1 row from t.csv (CSV, windows-1252, separated by semicolons) into the new table sales.t
  Nr       bigint     key
  PLZ      text       line 3 has "01067"
  Betrag   numeric    decimal comma
  Tag      date       day first
  Zeit     timestamp
  Bezahlt  boolean
`)
  expect(await db.rows("SELECT * FROM sales.t")).toEqual([
    ["1", "01067", "1234.50", "2024-01-31", "2024-01-31 10:00:00", "t"],
  ])
})

test("what a Postgres column would refuse or round is placed in the file", async () => {
  const db =
    await postgres(`CREATE TABLE t (id int PRIMARY KEY, name varchar(3) UNIQUE, price numeric(6,2), cash money, f real, day date, at timestamp(0),
      prices numeric(6,2)[], span interval(0), word name);
    INSERT INTO t (id, name) VALUES (9, 'old')`)
  for (const [column, good, bad, message] of [
    ["name", "a", "long", "value too long"],
    ["name", "a  ", "abc ", "a column of the type character varying(3) would cut"],
    ["name", "a", "old", "duplicate key"],
    ["name", "a", "a\0b", "it holds a NUL"],
    ["price", "1.500", "1.505", "a column of the type numeric(6,2) would round"],
    ["price", "1", "100000", "numeric field overflow"],
    ["cash", "1.50", "1.505", "a column of the type money would round"],
    ["f", "0.1", "16777217", "a column of the type real would round"],
    ["day", "15 Jan 2024", "2024-02-30", '"2024-02-30" is not of the type date'],
    ["at", "2024-01-15 10:00:00.000", "2024-01-15 10:00:00.5", "a column of the type timestamp(0)"],
    ["prices", "{1.500}", "{1.505}", "a column of the type numeric(6,2)[] would round"],
    ["span", "1.5 hours", "1.5 seconds", "a column of the type interval(0) would round"],
    ["word", "x".repeat(63), "x".repeat(64), "a column of the type name would cut"],
  ]) {
    expect(await load(db, `id,${column}\n1,${good}\n\n2,${bad}\n`)).toEqual(
      failure(`t.csv, line 4, column ${column}: ${message}`),
    )
  }
  expect(await db.rows("SELECT id FROM t")).toEqual([["9"]])
})

test("a load that is stopped fails, and leaves the table as it was", async () => {
  const db = await database("CREATE TABLE t (id int PRIMARY KEY)")
  await (await session(db)).run("BEGIN; LOCK TABLE t IN ROW EXCLUSIVE MODE")
  const started = startCli("load", join(directory({ "t.csv": "id\n1\n" }), "t.csv"), db.url)
  await eventually(async () =>
    expect(await db.value("SELECT count(*) FROM pg_locks WHERE relation = 't'::regclass AND NOT granted")).toBe("1"),
  )
  expect(await started.stop()).toMatchObject({ code: 1, stderr: expect.stringContaining("the load was stopped") })
  expect(await db.rows("SELECT * FROM t")).toEqual([])
})

test("preview reads a URL with headers, and says what is wrong with a path or a flag", async () => {
  const url = await serveOnLoopback((request, response) =>
    request.headers["x-key"] === "k" ? response.end("a,b\n1,01/02/2024\n2,\n") : response.writeHead(403).end(),
  )
  const preview = (...flags) => cli("preview", "--request-header", "X-Key: k", `${url}/export?token=hush`, ...flags)
  expect(await preview()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Give --date-order dmy or --date-order mdy"),
  })
  expect((await preview("--date-order", "dmy", "--limit", "1")).stdout).toBe('{"a":1,"b":"2024-02-01"}\n')
  expect(await preview("--date-order", "x")).toMatchObject({ code: 2, stderr: expect.stringContaining("--date-order") })
  expect((await cli("preview", `${url}/export?token=hush`)).stderr).toMatch(/\/export: the server answered 403/)
  expect((await cli("preview", join(directory(), "none.csv"))).stderr).toContain("none.csv: there is no such file")
  expect((await cli("preview", directory())).stderr).toContain("it is a directory")
})
