import { randomBytes } from "node:crypto"
import { describe, expect, test } from "vitest"
import { installLocale } from "../support/debian.js"
import { database, directory, ownServer } from "../support/fixtures.js"
import { failure, load, postgres, sqlite, succeeds, textOf } from "../support/loading.js"
import { seededRandom } from "../support/random.js"

describe.each([
  ["Postgres", postgres, "serial"],
  ["SQLite", sqlite, "integer"],
])("into %s", (_, open, serial) => {
  test("after any series of loads, the table is what the files say", async () => {
    const random = seededRandom(17)
    const db = await open(
      `CREATE TABLE t (id int PRIMARY KEY, v text); CREATE TABLE bag (id ${serial} PRIMARY KEY, v text, w text)`,
    )
    let model = new Map()
    for (let step = 0; step < 10; step++) {
      const rows = new Map(Array.from({ length: random(6) }, () => [random(8), ["a", "A", ""][random(3)]]))
      const replaces = random(2) === 0
      model = new Map([...(replaces ? [] : model), ...rows])
      await load(db, `id,v\n${[...rows].join("\n")}\n`, ...(replaces ? ["--replace"] : []))
      expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe([...model].sort().join(" "))
      const bag = [...rows.values()].map((v) => `${v},w`).sort()
      await load(db, ["bag.csv", `v,w\n${bag.join("\n")}\n`], "--replace")
      expect((await db.rows("SELECT v, w FROM bag")).map(String).sort()).toEqual(bag)
    }
  })

  test("a table may have 1,600 columns", async () => {
    const db = await open()
    const file = (last) => `${Array.from({ length: 1600 }, (_, at) => `q${at}`)}\n${"1,".repeat(1599)}${last}\n`
    for (const [last, ...flags] of [[1, "--key", "q0"], [2], [3, "--replace"]])
      expect(await load(db, file(last), ...flags)).toEqual(succeeds)
    for (const last of [4, 5]) expect(await load(db, file(last), "--table", "u", "--replace")).toEqual(succeeds)
    expect(await textOf(db, "SELECT t.q1599, u.q1599 FROM t, u")).toBe("3,5")
  })
})

test("row security, missing permissions and the role's timeouts never give a partial load", async () => {
  const role = `loader_${randomBytes(4).toString("hex")}`
  const owner = await postgres(`CREATE ROLE ${role} LOGIN PASSWORD 'p'; ALTER ROLE ${role} SET statement_timeout = '1s';
      CREATE TABLE t (id serial PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'hidden'), (2, 'fixed'), (3, 'mine');
      GRANT ALL ON t TO ${role}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
      CREATE POLICY see ON t FOR SELECT USING (id > 1); CREATE POLICY edit ON t USING (id > 2);
      CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1.1); RETURN NEW; END';
      CREATE TRIGGER x BEFORE INSERT ON t FOR EACH ROW WHEN (NEW.id = 4) EXECUTE FUNCTION slow()`)
  const db = { ...owner, url: Object.assign(new URL(owner.url), { username: role, password: "p" }).href }
  expect(await load(db, "id,v\n1,x\n")).toEqual(failure("row-level security"))
  expect(await load(db, "id,v\n2,x\n3,x\n")).toEqual(failure("1 of 2 rows were updated"))
  expect(await load(db, "id,v\n3,x\n", "--replace")).toEqual(failure("row security may hide"))
  expect(await load(db, "id,v\n3,x\n", "--replace", "--force")).toEqual(failure("0 of 1 rows were deleted"))
  expect(await load(db, "id,v\n3,x\n4,y\n")).toEqual({
    code: 0,
    text: expect.stringContaining("setval('public.t_id_seq', 4)"),
  })
  expect(await textOf(db, "SELECT * FROM t ORDER BY 1")).toBe("1,hidden 2,fixed 3,x 4,y")
})

test.each([
  ["ja_JP", "1500", "12.50", "1500 -1234567"],
  ["de_DE", "12.50", "12.505", "12.50 -1234567.00"],
])("money keeps its amount where the currency is that of %s", async (locale, good, bad, amounts) => {
  const server = await ownServer({ lc_monetary: installLocale(locale) })
  const target = await database("CREATE TABLE t (id int PRIMARY KEY, one money, many money[])", server)
  const db = { root: directory(), url: target.url }
  expect(await load(db, `id,one\n1,${good}\n2,-1234567\n`)).toEqual(succeeds)
  expect(await load(db, `id,one\n3,${bad}\n`)).toEqual(failure("would round"))
  expect(await load(db, "id,many\n3,{1.50}\n")).toEqual(failure("line 2, column many"))
  expect(await textOf(target, "SELECT one::numeric FROM t ORDER BY id")).toBe(amounts)
})
