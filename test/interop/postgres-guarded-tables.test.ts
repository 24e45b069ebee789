import { join } from "node:path"
import { Effect, Logger, LogLevel, Schema } from "effect"
import { Collection, Derivation } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { Sqlite } from "tailrace/sqlite"
import { expect, test } from "vitest"
import { openSqlite } from "../../packages/pipeline/src/sqlite-driver.js"
import { deleteDestination } from "../../packages/runtime/src/administration.js"
import { cli } from "../support/cli.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { listCapture, put, remove, truncate } from "../support/memory-connectors.js"
import { mirrorScene } from "../support/mirror.js"
import { captureScene, runLogged } from "../support/postgres-scene.js"
import { verify } from "../support/verify.js"
import { warningTexts } from "../support/warnings.js"

const collection = (name) =>
  Collection.make(name, { schema: Schema.Struct({ id: Schema.Int, n: Schema.NullOr(Schema.Int) }), key: ["id"] })
const [t, u] = [collection("t"), collection("u")]

/** Each `send` is one more transaction of the source, and a run until `materialize()` has delivered it. */
function feed(materialize, collections = [t]) {
  const [dataDir, transactions] = [directory(), []]
  const parts = () => [listCapture(collections, transactions), materialize()]
  const send = (...changes) => runLogged(dataDir, ...(transactions.push(changes) && parts()))
  return { dataDir, parts, send }
}

const rejectsIn = async (dataDir) =>
  (await cli("rejects", "list", "--json", "--data-dir", dataDir)).stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line).document)

test.each([
  ["UPDATE", put(t, { id: 1, n: 2 }), "key [1]: its row was not written"],
  ["INSERT", put(t, { id: 2, n: 2 }), "key [2]: its row was not written"],
  ["DELETE", remove(t, { id: 1 }), "key [1]: its row is still there"],
  ["DELETE", truncate(t), "it still has rows"],
])("a trigger that swallows an %s stops the task, and nothing is lost", async (event, change, message) => {
  const target = await database()
  const { send } = feed(() => Postgres.materialize("out", { url: target.url, tables: { t } }))
  await send(put(t, { id: 1, n: 1 }))
  await target.run(`CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER swallow BEFORE ${event} ON t FOR EACH ROW EXECUTE FUNCTION swallow()`)
  await expect(send(change)).rejects.toThrow(message)
  await target.run("DROP TRIGGER swallow ON t")
  await send()
  expect(await target.rows("TABLE t")).not.toEqual([["1", "1"]])
})

test("a trigger that is added to a running mirror's copy is noticed; one that only skips needless updates is no error", async () => {
  const { source, copy, dataDir, start, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, n int); INSERT INTO a VALUES (1, 1)",
  )
  const running = start()
  await eventually(() => expect(running.output.stderr).toContain("caught up"))
  await copy.run(
    "CREATE TRIGGER skip BEFORE UPDATE ON a FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
  )
  await source.run("UPDATE a SET n = 1; INSERT INTO a VALUES (2, 2)")
  await eventually(() => expectEqual("a"))
  expect(await warningTexts(dataDir)).toEqual([expect.stringContaining("public.a: its trigger skip fires")])
})

test("row security at the destination never turns a delete into nothing, and verify does not look through it", async () => {
  const target = await database("CREATE TABLE t (id bigint PRIMARY KEY, n bigint)")
  const user = `${await target.value("SELECT current_database()")}_writer`
  await target.run(
    `CREATE ROLE ${user} LOGIN PASSWORD 'x'; GRANT CREATE ON SCHEMA public TO ${user}; GRANT ALL ON t TO ${user}`,
  )
  const url = Object.assign(new URL(target.url), { username: user, password: "x" }).href
  const { dataDir, parts, send } = feed(() => Postgres.materialize("out", { url, tables: { t } }))
  await send(put(t, { id: 1, n: 1 }), put(t, { id: 2, n: 2 }))
  await target.run("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id > 1)")
  await send(remove(t, { id: 2 }), put(t, { id: 3, n: 3 }))
  await expect(send(remove(t, { id: 1 }))).rejects.toThrow("row security may hide the rows that are to be deleted")
  expect((await verify(dataDir, parts())).verdicts).toMatchObject([{ outcome: "inconclusive" }])
  await target.run(`CREATE POLICY tailrace ON t TO ${user} USING (true)`)
  await send(remove(t, { id: 9 }))
  expect(await target.rows("TABLE t")).toEqual([["3", "3"]])
})

test("a column that the destination generates otherwise than the source is warned of, and differs in verify", async () => {
  const { copy, dataDir, sync, run } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, n int GENERATED ALWAYS AS (id * 2) STORED); INSERT INTO a VALUES (1)",
  )
  await copy.run("CREATE TABLE a (id int PRIMARY KEY, n int GENERATED ALWAYS AS (id * 3) STORED)")
  await sync()
  expect(await warningTexts(dataDir)).toEqual([expect.stringContaining("it generates its column n")])
  expect((await run("--verify")).stdout).toContain("different [1] in n")
  expect((await run("--verify", "--repair")).code).toBe(1)
})

/** A destination of each kind, with a way to run SQL on it. */
const DESTINATIONS = {
  async Postgres() {
    const target = await database()
    const task = (name, options) => Postgres.materialize(name, { url: target.url, ...options })
    return {
      task,
      run: (sql) => target.run(sql),
      ids: async (table) => (await target.rows(`SELECT id FROM ${table} ORDER BY 1`)).flat().map(Number),
    }
  },
  async Sqlite() {
    const path = join(directory(), "out.db")
    const file = openSqlite(path)
    const task = (name, options) => Sqlite.materialize(name, { path, ...options })
    return {
      task,
      run: async (sql) => file.exec(sql),
      ids: async (table) => file.prepare(`SELECT id FROM ${table} ORDER BY 1`).pluck().all(),
    }
  },
}
const KINDS = Object.keys(DESTINATIONS)

test.each(KINDS)(
  "%s: a second task is refused a table, even an empty one; a renamed task takes it over",
  async (kind) => {
    const { task, ids } = await DESTINATIONS[kind]()
    let name = "first"
    const first = feed(() => task(name, { tables: { t } }))
    await first.send()
    const second = feed(() => task("second", { tables: { t } }))
    await expect(second.send(put(t, { id: 9, n: 9 }))).rejects.toThrow("the task first writes this table")
    await first.send(put(t, { id: 1, n: 1 }))
    await expect(second.send(truncate(t))).rejects.toThrow("the task first writes this table")
    await Effect.runPromise(
      Logger.withMinimumLogLevel(deleteDestination(task("second", { tables: { t } }), false), LogLevel.None),
    )
    name = "renamed"
    await first.send(put(t, { id: 2, n: 2 }))
    expect(await ids("t")).toEqual([1, 2])
  },
)

test.each(KINDS)("%s: deleting a task keeps a table that Tailrace did not create", async (kind) => {
  const { task, run, ids } = await DESTINATIONS[kind]()
  await run("CREATE TABLE t (id bigint PRIMARY KEY, n bigint)")
  const out = () => task("out", { tables: { t, u } })
  await feed(out, [t, u]).send(put(t, { id: 1, n: 1 }))
  await Effect.runPromise(Logger.withMinimumLogLevel(deleteDestination(out(), false), LogLevel.None))
  expect(await ids("t")).toEqual([1])
  await expect(ids("u")).rejects.toThrow(/does not exist|no such table/)
})

test.each(
  KINDS.flatMap((kind) => [
    [kind, ""],
    [kind, "DEFERRABLE INITIALLY DEFERRED"],
  ]),
)(
  "%s: only the row that breaks a foreign key is set aside, and a repair leaves it out once it is dropped %s",
  async (kind, deferred) => {
    const { task, run, ids } = await DESTINATIONS[kind]()
    await run(`CREATE TABLE t (id bigint PRIMARY KEY, n bigint REFERENCES t ${deferred})`)
    const { dataDir, parts, send } = feed(() => task("out", { tables: { t }, onError: "reject" }))
    const row = (id, n) => put(t, { id, n })
    await send(row(1, 2), row(2, 4), row(3, 99), row(4, null), row(5, 1))
    expect([await ids("t"), await rejectsIn(dataDir)]).toEqual([[1, 2, 4, 5], [{ id: 3, n: 99 }]])

    await cli("rejects", "drop", "--all", "--data-dir", dataDir)
    await run("DELETE FROM t WHERE id = 5")
    expect((await verify(dataDir, parts(), { repair: true })).verdicts).toMatchObject([
      { outcome: "repaired", dropped: 1 },
    ])
    expect(await ids("t")).toEqual([1, 2, 4, 5])
    await send(row(3, 1))
    expect((await verify(dataDir, parts())).verdicts).toMatchObject([{ outcome: "equal", rows: 5, dropped: 0 }])
  },
)

test("SQLite: a trigger or a conflict clause that would drop a row stops the task", async () => {
  const { task, run } = await DESTINATIONS.Sqlite()
  await run(`CREATE TABLE t (id integer PRIMARY KEY, n integer UNIQUE ON CONFLICT REPLACE); CREATE TABLE u (id integer PRIMARY KEY, n integer);
    CREATE TRIGGER swallow BEFORE INSERT ON u BEGIN SELECT RAISE(IGNORE); END`)
  await expect(
    feed(() => task("a", { tables: { t } })).send(put(t, { id: 1, n: 1 }), put(t, { id: 2, n: 1 })),
  ).rejects.toThrow("UNIQUE")
  await expect(feed(() => task("b", { tables: { u } }), [u]).send(put(u, { id: 1, n: 1 }))).rejects.toThrow(
    "was not written",
  )
})

test("a mirror that would copy rows back to where they came from is refused, directly or through a third database", async () => {
  const [a, b, c] = [await database("CREATE TABLE t (id int PRIMARY KEY)"), await database(), await database()]
  const dataDirs = [directory(), directory(), directory()]
  const mirror = (from, to, dataDir, flag = "--until-idle") =>
    cli("mirror", from.url, to.url, "--data-dir", dataDir, flag)
  expect([(await mirror(a, b, dataDirs[0])).code, (await mirror(b, c, dataDirs[1])).code]).toEqual([0, 0])
  for (const from of [b, c])
    expect((await mirror(from, a, dataDirs[2])).stderr).toContain("a loop would overwrite newer writes")
  await mirror(a, b, dataDirs[0], "--drop")
  expect((await mirror(b, a, dataDirs[2])).code).toBe(0)
})

test("new columns keep the source's order and its jsonb, array and time types, through operators and restarts", async () => {
  const { source, capture } = await captureScene(`
    CREATE TABLE events (payload jsonb, tags text[], at timestamptz, local timestamp(3), raw json, id int, PRIMARY KEY (id, at));
    INSERT INTO events VALUES ('{"a": 12345678901234567890.5}', '{x,NULL}', '2030-01-01 10:30+00', '2030-01-01 10:30:00.5', '[1]', 1)`)
  const time = Schema.String.annotations({ jsonSchema: { format: "date-time" } })
  const fields = {
    id: Schema.Int,
    at: time,
    local: Schema.String,
    raw: Schema.Unknown,
    tags: Schema.Array(Schema.Union(Schema.NullOr(Schema.String), Schema.Array(Schema.String))),
    payload: Schema.Unknown,
  }
  const events = Collection.make("events", { schema: Schema.Struct(fields), key: ["id", "at"] })
  const kept = Derivation.filter("kept", events, { where: () => true })
  const hourly = Derivation.aggregate("hourly", events, { window: { of: "at", size: "1h", as: "hour" }, count: "n" })
  const target = await database(
    "CREATE TABLE older (id bigint, at text, local text, raw json, tags json, payload json, PRIMARY KEY (id, at)); COMMENT ON TABLE older IS 'Kept by Tailrace.'",
  )
  const out = Postgres.materialize("out", { url: target.url, tables: { events, kept, hourly, older: events } })
  const typesOf = async (database, table) =>
    (
      await database.rows(
        `SELECT attname || ' ' || format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = '${table}'::regclass AND attnum > 0 ORDER BY attnum`,
      )
    ).flat()
  for (const statement of ["", "UPDATE events SET tags = '{{a},{b}}'"]) {
    await source.run(statement)
    await capture({ tables: { events } }, out)
    for (const table of ["events", "kept"]) {
      expect(await typesOf(target, table)).toEqual((await typesOf(source, "events")).with(-1, "id bigint"))
      expect(await target.digest(table)).toBe(await source.digest("events"))
    }
    expect(await typesOf(target, "hourly")).toEqual(["hour timestamp with time zone", "n bigint"])
    expect(await typesOf(target, "older")).toEqual([
      "id bigint",
      "at text",
      "local text",
      "raw json",
      "tags json",
      "payload json",
    ])
  }
})

test.each(["CASCADE", "SET NULL"])("ON DELETE %s changes no row that the source has not changed", async (action) => {
  const target = await database(`CREATE TABLE t (id bigint PRIMARY KEY, n bigint);
    CREATE TABLE u (id bigint PRIMARY KEY, n bigint REFERENCES t ON DELETE ${action})`)
  let asReplica = false
  const { send } = feed(() => Postgres.materialize("out", { url: target.url, asReplica, tables: { t, u } }), [t, u])
  const parents = (...ids) => ids.map((id) => put(t, { id, n: 0 }))
  const children = (...ids) => ids.map((id) => put(u, { id, n: id }))
  const childRows = async () => (await target.rows("TABLE u ORDER BY 1")).map(String)
  await send(...parents(1, 2, 3, 4), ...children(1, 2, 3))
  await send(truncate(t), ...parents(1, 2, 3))
  expect([await childRows(), await target.value("SELECT count(*) FROM t")]).toEqual([["1,1", "2,2", "3,3"], "3"])
  await send(truncate(t), truncate(u), ...parents(1, 2, 3), ...children(1, 2, 3))
  await send(remove(t, { id: 3 }), remove(u, { id: 3 }), remove(t, { id: 2 }), put(u, { id: 2, n: 1 }))
  expect(await childRows()).toEqual(["1,1", "2,1"])
  await expect(send(remove(t, { id: 1 }), remove(u, { id: 1 }))).rejects.toThrow("u, key [2]: the ON DELETE action")
  expect(await childRows()).toEqual(["1,1", "2,1"])
  asReplica = true
  await send()
  expect(await childRows()).toEqual(["2,1"])
})

test("tables that refer to each other are emptied together, although a row beside them is rejected", async () => {
  const target = await database(`CREATE TABLE t (id bigint PRIMARY KEY, n bigint CHECK (n >= 0));
    CREATE TABLE u (id bigint PRIMARY KEY, n bigint REFERENCES t)`)
  const task = () => Postgres.materialize("out", { url: target.url, onError: "reject", tables: { t, u } })
  const { send, dataDir } = feed(task, [t, u])
  await send(put(t, { id: 1, n: 0 }), put(u, { id: 1, n: 1 }))
  await send(truncate(t), truncate(u), put(t, { id: 2, n: 0 }), put(t, { id: 3, n: -1 }), put(u, { id: 2, n: 2 }))
  expect([await target.rows("TABLE u"), await rejectsIn(dataDir)]).toEqual([[["2", "2"]], [{ id: 3, n: -1 }]])
})

test("a column that is narrowed under a running mirror rounds nothing, and a rule is warned of", async () => {
  const { source, copy, start, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, n numeric); INSERT INTO a VALUES (1, 1)",
  )
  await copy.run("CREATE TABLE a (id int PRIMARY KEY, n numeric)")
  const running = start()
  await eventually(() => expectEqual("a"))
  await copy.run("ALTER TABLE a ALTER n TYPE numeric(10, 1)")
  await source.run("INSERT INTO a VALUES (2, 3.14159)")
  await eventually(() => expect(running.output.stderr).toContain("its columns or foreign keys have just changed"))
  await eventually(async () => expect(await copy.value("SELECT n FROM a WHERE id = 2")).toBe("3.14159"))

  const ruled = await mirrorScene("CREATE TABLE a (id int PRIMARY KEY)")
  await ruled.copy.run("CREATE TABLE a (id int PRIMARY KEY); CREATE RULE r AS ON DELETE TO a DO ALSO NOTIFY gone")
  await ruled.sync()
  expect(await warningTexts(ruled.dataDir)).toEqual([expect.stringContaining("its rule r fires")])
})

test("a second task is refused a partition of a table that the first writes", async () => {
  const target = await database(`CREATE TABLE t (id bigint PRIMARY KEY, n bigint) PARTITION BY LIST (id);
    CREATE TABLE part PARTITION OF t DEFAULT`)
  const into = (name, table) => feed(() => Postgres.materialize(name, { url: target.url, tables: { [table]: t } }))
  await into("first", "t").send(put(t, { id: 1, n: 1 }))
  await expect(into("second", "part").send(truncate(t))).rejects.toThrow("the task first writes this table")
})

test.each(KINDS)("%s: another pipeline with the same task name is refused before it fences the first", async (kind) => {
  const { task, run, ids } = await DESTINATIONS[kind]()
  const pipeline = () => feed(() => task("out", { tables: { t } }))
  await pipeline().send(put(t, { id: 1, n: 1 }))
  await run("CREATE VIEW fences AS SELECT fence AS id FROM tailrace_checkpoints")
  const before = await ids("fences")
  await expect(pipeline().send(put(t, { id: 2, n: 2 }))).rejects.toThrow("a backfill would erase them")
  expect(await ids("fences")).toEqual(before)
})
