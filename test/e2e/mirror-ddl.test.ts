import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { eventually, session } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"

const TYPES = `SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
  WHERE attrelid = 'a'::regclass AND attname = ANY($1) ORDER BY 1`

const TABLE = `CREATE TABLE a (id int PRIMARY KEY, n int NOT NULL, name varchar(5), old text NOT NULL, body text);
  ALTER TABLE a ALTER body SET STORAGE EXTERNAL;
  INSERT INTO a SELECT n, n, 'x', 'old', repeat('b', 3000) FROM generate_series(1, 3) n`

const CHANGES = [
  "ALTER TABLE a ADD COLUMN note text; INSERT INTO a (id, n, old, note) VALUES (4, 4, 'old', 'new')",
  "ALTER TABLE a ADD COLUMN tier int NOT NULL DEFAULT 7",
  "UPDATE a SET n = -1 WHERE id = 1; ALTER TABLE a ALTER n TYPE bigint, ALTER name TYPE text, DROP old; INSERT INTO a (id, n, name) VALUES (5, 1e12, 'a long name')",
  "ALTER TABLE a ALTER body TYPE text USING upper(body), ALTER n DROP NOT NULL; UPDATE a SET n = NULL WHERE id = 2; DELETE FROM a WHERE id = 3",
]

async function expectSame({ source, copy }) {
  const names = (
    await source.rows(
      "SELECT attname FROM pg_attribute WHERE attrelid = 'a'::regclass AND attnum > 0 AND NOT attisdropped",
    )
  ).flat()
  const all = `SELECT ${names} FROM a ORDER BY id`
  expect(await copy.rows(all)).toEqual(await source.rows(all))
  expect(await copy.rows(TYPES, [names])).toEqual(await source.rows(TYPES, [names]))
}

test("added, dropped, widened and rewritten columns flow through a running mirror, as do new tables", async () => {
  const scene = await mirrorScene(TABLE)
  const { source, copy, start, expectEqual } = scene
  const running = start()
  const follows = (check) => Promise.race([eventually(check), running.exited.then(({ stderr }) => expect.fail(stderr))])
  for (const change of ["", ...CHANGES]) {
    await source.run(change)
    await follows(() => expectSame(scene))
  }
  expect(await copy.value("SELECT old FROM a WHERE id = 1")).toBe("old")
  await source.run("CREATE TABLE b (id int PRIMARY KEY); INSERT INTO b VALUES (1)")
  await follows(() => expectEqual("b"))
  await source.run("DROP TABLE a, b; CREATE TABLE b (id int PRIMARY KEY); INSERT INTO b VALUES (2)")
  await follows(() => expectEqual("b"))
  expect(await copy.value("SELECT count(*) FROM a")).toBe("4")
  expect((await running.stop()).code).toBe(0)
})

test("DDL while a mirror is stopped is caught up with, and an incompatible type only when that is asked for", async () => {
  const scene = await mirrorScene(TABLE)
  const { source, copy, run, sync } = scene
  await sync()
  for (const change of [...CHANGES, "ALTER TABLE a RENAME note TO remark"]) await source.run(change)
  await sync()
  await expectSame(scene)

  await source.run("UPDATE a SET name = 'words' WHERE id = 1; ALTER TABLE a ALTER name TYPE int USING length(name)")
  const { code, stderr } = await run("--until-idle")
  expect(code).toBe(1)
  expect(stderr).toMatch(
    /public.a, field name: its column is text, and cannot become integer.*\n.*--on-incompatible-schema-change/,
  )
  expect(await copy.value("SELECT name FROM a WHERE id = 5")).toBe("a long name")
  await source.run("ALTER TABLE a ALTER id TYPE bigint USING id + 100")
  await sync("--on-incompatible-schema-change", "backfill")
  await expectSame(scene)
})

test("DDL in the middle of a backfill loses nothing", async () => {
  const scene = await mirrorScene(`CREATE TABLE a (id int PRIMARY KEY, n int, gone int);
    INSERT INTO a SELECT n, n, n FROM generate_series(1, 30000) n`)
  const { source, copy, start, sync } = scene
  const running = start()
  await eventually(async () => expect(await copy.value("SELECT count(*) > 0 FROM a")).toBe("t"))
  await source.run(
    "ALTER TABLE a DROP gone, ADD tier int DEFAULT 7, ALTER n TYPE numeric USING n + 0.5; DELETE FROM a WHERE id % 1000 = 1",
  )
  await eventually(() => expect(running.output.stderr).toContain("are read again"))
  await running.stop()
  await sync()
  const kept = "(SELECT id, n, tier FROM a)"
  expect(await copy.digest(kept)).toBe(await source.digest(kept))
})

test("partitions that are attached, truncated or dropped leave nothing in the log, yet reach the mirror", async () => {
  const { source, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE a (id int PRIMARY KEY) PARTITION BY LIST (id);
    CREATE TABLE one PARTITION OF a FOR VALUES IN (1); CREATE TABLE two PARTITION OF a FOR VALUES IN (2);
    CREATE TABLE three (id int NOT NULL); INSERT INTO a VALUES (1), (2); INSERT INTO three VALUES (3)`)
  for (const change of [
    "",
    "ALTER TABLE a ATTACH PARTITION three FOR VALUES IN (3)",
    "TRUNCATE one",
    "DROP TABLE two",
  ]) {
    await source.run(change)
    await sync()
    await expectEqual("a")
  }
})

test("a table that DDL keeps locked does not hold up the others", async () => {
  const { source, start, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY, n int GENERATED ALWAYS AS (id) STORED)",
  )
  const running = start("--tables", "a,b")
  await eventually(() => expect(running.output.stderr).toContain("caught up"))
  const migration = await session(source)
  await migration.run("BEGIN; LOCK b")
  await source.run("SELECT pg_sleep(2.1); INSERT INTO a VALUES (1)")
  await eventually(() => expectEqual("a"))
  expect(running.output.stderr).not.toContain("retrying")
})

test("a replica identity that moves to or from another index neither loses a delete nor mixes up rows", async () => {
  const { source, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE a (id int PRIMARY KEY, code int NOT NULL, n int, body text); CREATE UNIQUE INDEX by_code ON a (code);
    ALTER TABLE a ALTER body SET STORAGE EXTERNAL;
    INSERT INTO a VALUES (1, 2, 0, repeat('a', 3000)), (2, 1, 0, repeat('b', 3000)), (3, 3, 0, 'small')`)
  for (const change of [
    "",
    "ALTER TABLE a REPLICA IDENTITY USING INDEX by_code; UPDATE a SET n = 1 WHERE id = 1; DELETE FROM a WHERE id = 3",
    "ALTER TABLE a REPLICA IDENTITY DEFAULT; UPDATE a SET n = 2 WHERE id = 1",
  ]) {
    await source.run(change)
    await sync()
    await expectEqual("a")
  }
})

test("a renamed label and a composite type's new field reach the mirror, at any depth; a new label reads nothing again", async () => {
  const { source, sync, expectEqual } = await mirrorScene(`
    CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN moods AS mood[]; CREATE TYPE span AS RANGE (subtype = mood);
    CREATE TYPE pair AS (n int, m moods); CREATE TABLE a (id int PRIMARY KEY, p pair); CREATE TABLE b (id int PRIMARY KEY, s span);
    CREATE TABLE c (m mood PRIMARY KEY);
    INSERT INTO a VALUES (1, '(1,{sad})'); INSERT INTO b VALUES (1, '[sad,glad]'); INSERT INTO c VALUES ('sad')`)
  await sync()
  await source.run("ALTER TYPE mood ADD VALUE 'calm'; ALTER TYPE pair RENAME ATTRIBUTE n TO number")
  expect((await sync()).stderr).not.toContain("read again")
  for (const change of ["ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'", "ALTER TYPE pair ADD ATTRIBUTE more int"]) {
    await source.run(change)
    await sync()
    await expectEqual("a", "b", "c")
  }
})

test("rows that a killed mirror has not delivered arrive under their former columns, before a new type", async () => {
  const { source, copy, dataDir, sync, spawn, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, v text)",
  )
  const running = spawn()
  await eventually(() => expect(running.output.stderr).toContain("caught up"))
  await copy.run("BEGIN; LOCK a")
  await source.run("INSERT INTO a VALUES (1, 'words')")
  await eventually(async () => expect((await cli("read", "public/a", "--data-dir", dataDir)).stdout).toContain("words"))
  await running.stop("SIGKILL")
  await copy.run(
    "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE relation = 'a'::regclass AND NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid)); ROLLBACK",
  )
  await source.run("ALTER TABLE a ALTER v TYPE int USING length(v)")
  await sync("--on-incompatible-schema-change", "backfill")
  await expectEqual("a")
})
