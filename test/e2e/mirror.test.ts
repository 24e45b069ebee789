import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { eventually, session } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"

const COLUMNS = `SELECT attrelid::regclass::text, attname, format_type(atttypid, atttypmod), attnotnull
  FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 0 ORDER BY attname`

test("copies names, types and values exactly, from the backfill and from the log", async () => {
  const table = '"Odd Schema"."My.Table"'
  const { source, copy, sync } = await mirrorScene(`
    CREATE SCHEMA "Odd Schema";
    CREATE TABLE ${table} (
      id bigint PRIMARY KEY, "a/b~c" text, "__proto__" varchar(9) NOT NULL DEFAULT 'x', _meta int, flow_document bool,
      amount numeric(30, 10), f float8, r real, at timestamptz, plain timestamp(3), day date, span interval, raw bytea,
      j json, jb jsonb, grid int[], words text[], u uuid, t time, cash money, net inet);
    CREATE TABLE keyless (n int)`)
  const insert = (first) => `INSERT INTO ${table} VALUES
    (${first}, E'\\uFEFFtab\\t nl\\n cr\\r \\\\N 🚢', '\\N', 1, true, 12345678901234567890.0123456789, 0.1, 1e-30,
      '2024-02-29 23:59:59.999999+05:30', '1999-12-31 01:02:03.456', '2024-02-29', '-1 year 2 days -00:00:00.000001',
      '\\x00ff5c', '{"a":  1.50, "a": 2}', '{"n": 12345678901234567890.10}', '[0:1][1:2]={{1,NULL},{3,4}}',
      '{"a,b","\\"",NULL,"NULL"}', gen_random_uuid(), '24:00', -9.99, '::1/64'),
    (${first} + 1, '', '', NULL, false, 'NaN', '-0', '-Infinity', 'infinity', '0044-03-15 12:00 BC', '12345-01-01', '0',
      '', 'null', 'null', '{}', NULL, NULL, NULL, NULL, NULL)`
  await source.run(insert("9007199254740993"))
  expect((await sync()).stderr).toContain("public.keyless is left out: it has no primary key")
  await source.run(insert("-5"))
  await sync()

  const all = `SELECT * FROM ${table} ORDER BY id`
  expect(await copy.rows(all)).toEqual(await source.rows(all))
  expect(await copy.rows(all)).toHaveLength(4)
  expect(await copy.rows(COLUMNS, [table])).toEqual(await source.rows(COLUMNS, [table]))
  await source.run("INSERT INTO keyless VALUES (1); UPDATE keyless SET n = 2")
})

test.each(["DEFAULT", "FULL", "USING INDEX by_code"])(
  "follows updates, deletes, key changes and unchanged TOAST values with REPLICA IDENTITY %s",
  async (identity) => {
    const large = (seed) => `(SELECT string_agg(md5('${seed}' || n), '') FROM generate_series(1, 300) n)`
    const { source, copy, sync } = await mirrorScene(`
      CREATE TABLE stock (shelf int, bin int, code text NOT NULL, n int, body text, PRIMARY KEY (shelf, bin));
      CREATE UNIQUE INDEX by_code ON stock (code);
      ALTER TABLE stock ALTER body SET STORAGE EXTERNAL, REPLICA IDENTITY ${identity};
      INSERT INTO stock SELECT 1, n, 'c' || n, 0, ${large("a")} || n FROM generate_series(1, 6) n`)
    await sync()
    await source.run(`
      INSERT INTO stock VALUES (2, 1, 'new', 0, ${large("b")});
      UPDATE stock SET n = 1 WHERE bin = 1;
      UPDATE stock SET bin = 20 WHERE bin = 2;
      UPDATE stock SET bin = 2, code = 'moved' WHERE bin = 3;
      UPDATE stock SET n = 2 WHERE code = 'moved';
      UPDATE stock SET body = NULL WHERE bin = 4;
      UPDATE stock SET code = 'renamed' WHERE bin = 6;
      DELETE FROM stock WHERE bin = 5`)
    await sync()
    const all = "SELECT shelf, bin, code, n, md5(body) FROM stock ORDER BY 1, 2"
    expect(await copy.rows(all)).toEqual(await source.rows(all))
  },
)

test("fetches an unchanged TOAST value that it never saw as large", async () => {
  const { source, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE notes (id int PRIMARY KEY, n int, counts bigint[]);
    ALTER TABLE notes ALTER counts SET STORAGE EXTERNAL;
    INSERT INTO notes SELECT id, 0, array_fill(id, ARRAY[400]) FROM generate_series(1, 3) id`)
  await sync()
  await source.run(`UPDATE notes SET n = 1; DELETE FROM notes WHERE id = 2; UPDATE notes SET id = 30 WHERE id = 3`)
  await sync()
  await expectEqual("notes")
})

test("honours TRUNCATE, refills a dropped copy, and takes tables that are added or come back", async () => {
  const { source, copy, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (LIKE a INCLUDING ALL);
    INSERT INTO a VALUES (1), (2); INSERT INTO b VALUES (1), (2)`)
  await sync("--tables", "a")
  expect(await copy.value("SELECT to_regclass('b')")).toBeNull()
  await source.run("TRUNCATE a; INSERT INTO a VALUES (3)")
  await sync()
  await expectEqual("a", "b")
  await sync("--tables", "a")
  await source.run("DELETE FROM b WHERE id = 1")
  await copy.run("DROP TABLE a")
  await sync()
  await expectEqual("a", "b")
})

test("never skips over a recreated slot, and `backfill` recovers from it", async () => {
  const { source, dataDir, run, sync, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)",
  )
  await sync()
  await source.run("UPDATE a SET id = 2")
  const slot = await source.value("SELECT slot_name FROM pg_replication_slots WHERE database = current_database()")
  await eventually(() => source.run("SELECT pg_drop_replication_slot($1)", [slot]))
  expect(await run("--until-idle")).toMatchObject({ code: 1, stderr: expect.stringContaining("it no longer exists") })
  await source.run("SELECT pg_create_logical_replication_slot($1, 'pgoutput')", [slot])
  expect(await run("--until-idle")).toMatchObject({ code: 1, stderr: expect.stringContaining("it was recreated") })
  expect((await cli("backfill", "--data-dir", dataDir)).code).toBe(0)
  await sync()
  await expectEqual("a")
})

test.each(["SIGINT", "SIGTERM"])("runs until %s, beside `read`, and refuses a second runner", async (signal) => {
  const { source, dataDir, spawn, run, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, n bigint); CREATE TABLE noisy (n int); INSERT INTO a VALUES (10, 1), (2, 2), (3, 3)",
  )
  const runner = spawn()
  await eventually(() => expect(runner.output.stderr).toContain("caught up"))
  await source.run("UPDATE a SET n = 9007199254740993 WHERE id = 10; DELETE FROM a WHERE id = 3")
  await eventually(() => expectEqual("a"))

  const read = (...more) => cli("read", "public/a", "--data-dir", dataDir, ...more)
  const [log, reduced, second] = await Promise.all([read(), read("--reduce"), run()])
  expect(
    log.stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .map(({ id, _meta }) => [id, _meta.op]),
  ).toEqual([
    [2, undefined],
    [3, undefined],
    [10, undefined],
    [10, undefined],
    [3, "d"],
  ])
  expect(reduced.stdout).toBe('{"id":2,"n":2}\n{"id":10,"n":9007199254740993}\n')
  expect(second).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("another runner is using this data directory"),
  })

  await source.run("INSERT INTO noisy VALUES (1)")
  const written = await source.value("SELECT pg_current_wal_lsn()")
  const isConfirmed = "SELECT confirmed_flush_lsn >= $1 FROM pg_replication_slots WHERE database = current_database()"
  await eventually(async () => expect(await source.value(isConfirmed, [written])).toBe("t"))
  expect(await runner.stop(signal)).toMatchObject({ code: 0, stdout: "" })
})

test("a backfill waits for a writer that began before it, while other changes stream", async () => {
  const { source, start, sync, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY); INSERT INTO b VALUES (1)",
  )
  await sync("--tables", "a")
  const writer = await session(source)
  await writer.run("BEGIN; INSERT INTO b VALUES (2)")
  start()
  await source.run("INSERT INTO a VALUES (1)")
  await eventually(() => expectEqual("a"))
  await writer.run("COMMIT")
  await eventually(() => expectEqual("b"))
})

test("--drop removes the slot and the publication, keeps the copy, and lets it start again", async () => {
  const { source, run, sync, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)",
  )
  const made = `SELECT (SELECT count(*) FROM pg_replication_slots WHERE database = current_database()),
    (SELECT count(*) FROM pg_publication)`
  await sync()
  expect(await source.rows(made)).toEqual([["1", "1"]])
  expect((await run("--drop")).code).toBe(0)
  expect(await source.rows(made)).toEqual([["0", "0"]])
  await expectEqual("a")
  await source.run("INSERT INTO a VALUES (2)")
  await sync()
  await expectEqual("a")
})
