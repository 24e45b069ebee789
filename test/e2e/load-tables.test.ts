import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { failure, load, postgres, sqlite, succeeds, textOf } from "../support/loading.js"

const jsonLines = (...rows) => ["t.jsonl", rows.map((row) => JSON.stringify(row)).join("\n")]

describe.each([
  ["Postgres", postgres, "serial"],
  ["SQLite", sqlite, "integer"],
])("into %s", (_, open, serial) => {
  test("a replacement fires no cascade for a row that stays, with a key in the file or without", async () => {
    const db = await open(`CREATE TABLE t (id ${serial} PRIMARY KEY, name text, plan text DEFAULT 'free');
      CREATE TABLE child (id int REFERENCES t ON DELETE CASCADE);
      INSERT INTO t (name, plan) VALUES ('a', 'paid'), ('b', 'paid'), ('b', 'paid'), ('c', 'paid');
      INSERT INTO child SELECT id FROM t`)
    expect(await load(db, "id,name\n1,A\n2,b\n3,b\n5,e\n", "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,A,free 2,b,free 3,b,free 5,e,free")
    expect(await textOf(db, "SELECT * FROM child ORDER BY 1")).toBe("1 2 3")
    expect(await load(db, "name,size\ne,1\nA,2\nb,3\nf,4\n", "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT name, size FROM t ORDER BY id")).toBe("A,2 b,3 e,1 f,4")
    expect(await textOf(db, "SELECT count(*) FROM child")).toBe("2")
  })

  test("without a key, a replacement is whole or undone, and keeps values that only the table has", async () => {
    const db = await open(`CREATE TABLE t (a int CHECK (a < 9), v text DEFAULT 'new'); INSERT INTO t VALUES (1, 'old');
      CREATE TABLE u (id ${serial} PRIMARY KEY, a int); INSERT INTO u (a) VALUES (7), (8)`)
    expect(await load(db, "a\n2\n9\n", "--replace")).toEqual(failure("line 3"))
    expect(await textOf(db, "SELECT * FROM t")).toBe("1,old")
    expect((await load(db, "a\n1\n2\n2\n", "--replace")).text).toContain("in place of 1 row")
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,new 2,new 2,new")
    expect(await load(db, jsonLines({ a: 1 }, { a: 3, v: null }), "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,new 3,")
    expect(await load(db, ["u.csv", "a\n8\n"], "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM u")).toBe("2,8")
  })

  test("a replacement can swap unique values, and give a row another parent", async () => {
    const db =
      await open(`CREATE TABLE t (id int PRIMARY KEY, name text UNIQUE); INSERT INTO t VALUES (1, 'a'), (2, 'b');
      CREATE TABLE tree (id int PRIMARY KEY, parent int REFERENCES tree ON DELETE CASCADE);
      INSERT INTO tree VALUES (1, NULL), (2, 1)`)
    expect(await load(db, "id,name\n1,b\n2,a\n", "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,b 2,a")
    expect(await load(db, ["tree.csv", "id,parent\n2,1\n"], "--replace")).toEqual(failure("0 rows for the file's 1"))
    expect(await load(db, ["tree.csv", "id,parent\n2,3\n3,\n"], "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM tree ORDER BY 1")).toBe("2,3 3,")
  })

  test("a load into a table that a task writes names that task", async () => {
    const db = await open()
    const [catalog, rows] = [join(db.root, "flow.json"), join(db.root, "rows.csv")]
    const endpoint = (image, config) => ({ connector: { image, config } })
    const destination =
      open === sqlite
        ? endpoint("materialize-sqlite", { path: db.url.slice("sqlite:".length) })
        : endpoint("materialize-postgres", { url: db.url })
    const schema = { type: "object", required: ["id"], properties: { id: { type: "integer" } } }
    const specs = {
      collections: { "s/rows": { key: ["/id"], schema } },
      captures: {
        "s/in": { endpoint: endpoint("source-file", { path: rows }), bindings: [{ resource: {}, target: "s/rows" }] },
      },
      materializations: {
        "s/out": { endpoint: destination, bindings: [{ resource: { table: "T.1" }, source: "s/rows" }] },
      },
    }
    writeFileSync(rows, "id\n1\n")
    writeFileSync(catalog, JSON.stringify(specs))
    expect(await cli("run", catalog, "--until-idle", "--data-dir", join(db.root, "data"))).toEqual(succeeds)
    const table = open === sqlite ? "t.1" : '"T.1"'
    expect((await load(db, "id\n2\n", "--table", table)).text).toContain("the task s/out writes this table")
    expect((await load(db, "id\n2\n")).text).not.toContain("s/out")
  })

  test("a failed export replaces nothing without --force", async () => {
    const db = await open()
    await load(db, "id,status\n1,a\n")
    for (const [content, sign, ...flags] of [
      ["", "it is empty"],
      [" \n", "it is empty", "--replace", "--columns", "id,status"],
      ["Rate limit exceeded\n", "none of the known columns"],
      ["Rate limit exceeded\n", "lines of text", "--replace", "--columns", "status,id"],
      ["a,b\n1,2\n", "none of the known columns", "--replace"],
      ['{"error":"Not found","status":404}', "only an error message", "--replace"],
      ["id,status\n1,b\n2", "breaks off", "--replace"],
      ["<h1>502 Bad Gateway</h1>", "web page", "--replace"],
      ["id,status\nERROR: canceled\n", "ends in the error message", "--replace"],
      ["id,status\nERROR: canceled\n", "give --footer-rows 1 --force."],
      ["id,status\nERROR: canceled\n", "ends in the error message", "--footer-rows", "1"],
      ['{"id":2}\n{"error":"timeout"}\n', "ends in the error message"],
    ])
      expect(await load(db, content, ...flags)).toEqual(failure(sign))
    expect(await textOf(db, "SELECT id, status FROM t")).toBe("1,a")
    expect(await load(db, "", "--replace", "--force")).toEqual(succeeds)
    expect(await db.rows("SELECT * FROM t")).toEqual([])
  })

  test("a property that an object lacks keeps the stored value or gets the default", async () => {
    const db = await open(`CREATE TABLE t (id int PRIMARY KEY, plan text NOT NULL DEFAULT 'free', note text);
      INSERT INTO t VALUES (1, 'paid', 'old'), (2, 'paid', 'old')`)
    const file = jsonLines({ id: 1 }, { id: 2, note: null }, { id: 3 }, { id: 4, plan: "team", note: "new" })
    expect(await load(db, file)).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,paid,old 2,paid, 3,free, 4,team,new")
    expect(await load(db, file, "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,free, 2,free, 3,free, 4,team,new")
  })

  test.each([
    ["code,v\n1.0,a\n2.0,a\n", "code,v\n1,b\n", "b a"],
    ["code,v\n1,a\n2,a\n", "code,v\n1.0,b\n", "b a"],
    ["code,v\n1.0,a\n2.5,a\n", "code,v\n1,b\n2.50,b\n", "b b"],
  ])("a key is the same with a point or without: %j", async (first, second, values) => {
    const db = await open()
    await load(db, first, "--key", "code")
    await load(db, second)
    expect(await textOf(db, "SELECT v FROM t ORDER BY code")).toBe(values)
  })
})

test("a SQLite trigger that ignores a row fails the load, and a row that is as it was fires none", async () => {
  const db = await sqlite(`CREATE TABLE t (id int PRIMARY KEY, v text) WITHOUT ROWID; INSERT INTO t VALUES (1, 'a');
    ${["INSERT", "UPDATE", "DELETE"].map((event) => `CREATE TRIGGER on_${event} BEFORE ${event} ON t BEGIN SELECT RAISE(IGNORE); END`).join(";")}`)
  expect(await load(db, "id,v\n1,a\n", "--replace")).toEqual(succeeds)
  for (const content of ["id,v\n1,a\n2,b\n", "id,v\n1,b\n", "id,v\n"])
    expect(await load(db, content, "--replace")).toEqual(failure("0 of 1 rows"))
})

test("the --types of several warnings can be given together", async () => {
  const db = await sqlite()
  expect(await load(db, "a,b\n03:45,04:10\n", "--types", "a=text", "--types=b=text", "--key", "a")).toEqual(succeeds)
  expect(await textOf(db, "SELECT * FROM t")).toBe("03:45,04:10")
})

test("a SQLite constraint that ignores a row fails the load", async () => {
  const db = await sqlite(
    "CREATE TABLE t (a int, v DEFAULT 'a', UNIQUE (a, v) ON CONFLICT IGNORE); INSERT INTO t (a) VALUES (1)",
  )
  expect(await load(db, "a\n1\n2\n", "--append")).toEqual(failure("1 of 2 rows"))
  expect(await textOf(db, "SELECT * FROM t")).toBe("1,a")
})

describe("into Postgres", () => {
  test.each([
    ["nothing", "", "0"],
    ["a rule", "CREATE RULE r AS ON DELETE TO t DO ALSO NOTIFY gone", "1"],
    ["a publication", "CREATE PUBLICATION p FOR ALL TABLES", "1"],
    ["a constraint that it breaks", "ALTER TABLE t ADD CHECK (a > 1) NOT VALID", "1"],
  ])("a row without a key is written again only if nothing can tell: %s", async (_, watcher, untouched) => {
    const db = await postgres(`CREATE TABLE t (a int); INSERT INTO t VALUES (1); ${watcher}`)
    const version = await textOf(db, "SELECT xmin FROM t")
    expect(await load(db, "a\n1\n2\n", "--replace")).toEqual(succeeds)
    expect(await textOf(db, `SELECT count(*), count(*) FILTER (WHERE xmin = '${version}') FROM t`)).toBe(
      `2,${untouched}`,
    )
  })

  test("a trigger that swallows a row fails the load, and a row that is as it was fires none", async () => {
    const db =
      await postgres(`CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a'); CREATE TABLE u (LIKE t);
      CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER x BEFORE INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION swallow();
      CREATE TRIGGER x BEFORE INSERT ON u FOR EACH ROW EXECUTE FUNCTION swallow()`)
    expect(await load(db, "id,v\n1,a\n", "--replace")).toEqual(succeeds)
    expect(await load(db, "id,v\n2,b\n")).toEqual(failure("0 of 1 rows were inserted"))
    expect(await load(db, "id,v\n1,b\n")).toEqual(failure("0 of 1 rows were updated"))
    expect(await load(db, "id,v\n", "--replace")).toEqual(failure("0 of 1 rows were deleted"))
    expect(await load(db, "id,v\n2,b\n", "--table", "u")).toEqual(failure("0 of 1 rows were inserted"))
  })

  test("a trigger that undoes an update gives a warning", async () => {
    const db = await postgres(`CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a');
      CREATE FUNCTION undo() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END';
      CREATE TRIGGER x BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION undo()`)
    expect((await load(db, "id,v\n1,b\n2,b\n")).text).toContain("its triggers have left 1 of 2 rows otherwise")
  })

  test("sequences are left ready for the next insert, and never moved back", async () => {
    const db = await postgres(`CREATE SEQUENCE shared START 100; CREATE TABLE t (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n serial, ahead int DEFAULT nextval('shared'),
      down int GENERATED BY DEFAULT AS IDENTITY (INCREMENT -1), v text)`)
    const next = () => textOf(db, "INSERT INTO t DEFAULT VALUES RETURNING id, n, ahead, down")
    await load(db, "id,n,ahead,down\n1,7,5,-3\n")
    expect(await next()).toBe("2,8,100,-4")
    await load(db, jsonLines({ id: 5, ahead: 200 }, { id: 6, n: 9 }))
    expect(await textOf(db, "SELECT n, ahead FROM t WHERE id > 4 ORDER BY id")).toBe("10,200 9,201")
    expect(await next()).toBe("7,11,202,-7")
  })

  test("identity and generated columns take a file that agrees with them", async () => {
    const db = await postgres(`CREATE TABLE t (code text PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY,
      price numeric, twice numeric NOT NULL GENERATED ALWAYS AS (price * 2) STORED)`)
    expect(await load(db, "code,n,price,twice\na,5,1.50,3\n")).toEqual(succeeds)
    expect(await load(db, "code,n,price,twice\na,5,2,\nb,6,3,6\n")).toEqual(succeeds)
    expect(await load(db, "code,price,twice\nb,3,6\na,1,7\n")).toEqual(
      failure("line 3, column twice: the table generates"),
    )
    expect(await load(db, "code,n\na,9\n")).toEqual(failure('column "n" can only be updated to DEFAULT'))
    expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("a,5,2,4 b,6,3,6")
    expect(await load(db, "code,n,price\na,9,1\n", "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t")).toBe("a,9,1,2")
  })

  test("a row of a child table or a partition is updated where it is, and a child's is deleted only by force", async () => {
    const db =
      await postgres(`CREATE TABLE t (id int PRIMARY KEY DEFERRABLE, v text); CREATE TABLE child (extra int) INHERITS (t);
      INSERT INTO child VALUES (1, 'a', 7);
      CREATE TABLE p (id int, v text) PARTITION BY LIST (id); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
      CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p VALUES (1, 'a'), (2, 'b')`)
    expect(await load(db, "id,v\n1,x\n2,y\n")).toEqual(succeeds)
    expect(await textOf(db, "SELECT tableoid::regclass, * FROM t ORDER BY id")).toBe("child,1,x t,2,y")
    expect(await load(db, "id,v\n2,y\n", "--replace")).toEqual(failure("its child table child has rows"))
    expect(await load(db, "id,v\n2,y\n", "--replace", "--force")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM t")).toBe("2,y")
    expect(await load(db, ["p.csv", "id,v\n1,a\n3,c\n"], "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT * FROM p ORDER BY 1")).toBe("1,a 3,c")
  })

  test("rounding is noticed inside ranges and composites", async () => {
    const db = await postgres(`CREATE DOMAIN cents AS numeric(6,2); CREATE TYPE band AS RANGE (subtype = cents);
      CREATE TYPE item AS (gone int, name text, price numeric(6,2), during tsrange); ALTER TYPE item DROP ATTRIBUTE gone;
      CREATE TABLE other (f real); CREATE TABLE t (id int PRIMARY KEY, b band, l item, ls item[], o other, days daterange)`)
    for (const [column, good, bad] of [
      ["b", "[1.50,2)", "[1.505,2)"],
      ["l", "(1.505,1.50,)", "(a,1.505,)"],
      ["ls", '{"(a,1,)"}', '{"(a,1,\\"[2024-01-01 10:00+02,)\\")"}'],
      ["o", "(0.5)", "(16777217)"],
      ["days", "[2024-01-01,)", "[2024-01-01 10:00,)"],
      ["days", "[2024-01-01,)", "[01/02/03,)"],
    ]) {
      expect(await load(db, jsonLines({ id: 1, [column]: good }))).toEqual(succeeds)
      expect(await load(db, jsonLines({ id: 1, [column]: bad }))).toEqual(
        failure(`line 1, column ${column}: a column of the type`),
      )
    }
  })
})
