import { expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { TestDatabase } from "../support/database.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { warningTexts } from "../support/warnings.js"

test("whatever a mirror leaves out stands as a warning, until its cause is gone", async () => {
  const { source, copy, dataDir } = await mirrorScene("CREATE EXTENSION tcn")
  const role = `${await source.value("SELECT current_database()")}_app`
  await source.run(`CREATE ROLE ${role} LOGIN REPLICATION PASSWORD 'x'; GRANT CREATE ON SCHEMA public TO ${role};
    DO $$ BEGIN EXECUTE format('GRANT CREATE ON DATABASE %I TO ${role}', current_database()); END $$; SET ROLE ${role};
    CREATE TABLE pots (id int PRIMARY KEY); CREATE TABLE readings (id int PRIMARY KEY);
    CREATE TABLE may (PRIMARY KEY (id)) INHERITS (readings); CREATE MATERIALIZED VIEW sums AS SELECT 1;
    CREATE TABLE schedules (id int PRIMARY KEY); RESET ROLE; ALTER EXTENSION tcn ADD TABLE schedules`)
  const url = Object.assign(new URL(source.url), { username: role, password: "x" }).href
  const sync = async () =>
    expect(await cli("mirror", url, copy.url, "--data-dir", dataDir, "--until-idle")).toMatchObject({ code: 0 })
  await sync()
  await source.run(`CREATE TABLE unread (id int PRIMARY KEY); CREATE TABLE theirs (id int PRIMARY KEY); INSERT INTO theirs VALUES (1);
    CREATE TABLE secured (id int PRIMARY KEY); ALTER TABLE secured ENABLE ROW LEVEL SECURITY;
    GRANT SELECT ON theirs, secured TO ${role}; INSERT INTO pots VALUES (1)`)
  await sync()
  expect(await copy.digest("pots")).toBe(await source.digest("pots"))
  const lasting = [
    "public.readings: other tables inherit from it, and their rows are not captured as its own",
    "public.schedules is left out: it belongs to the extension tcn",
    `public.secured is left out: row security hides rows of it from ${role}`,
    "public.sums is left out: it is a materialized view",
  ]
  expect((await warningTexts(dataDir)).sort()).toEqual([
    ...lasting,
    `public.theirs is left out: the role ${role} may not publish it`,
    `public.unread is left out: the role ${role} may not read it`,
  ])

  const { stdout } = await cli("status", "--data-dir", dataDir)
  await source.run(`${/run (ALTER PUBLICATION .*"theirs";)/.exec(stdout)[1]} DROP TABLE unread`)
  await sync()
  expect(await copy.rows("TABLE theirs")).toEqual([["1"]])
  expect((await warningTexts(dataDir)).sort()).toEqual(lasting)
})

test("a running mirror warns of a new keyless table, and of a table and a column that it no longer follows", async () => {
  const { source, dataDir, start } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY, n int); CREATE TABLE b (id int PRIMARY KEY)",
  )
  const running = start()
  await eventually(() => expect(running.output.stderr).toContain("caught up"))
  await source.run("CREATE TABLE notes (text text); DROP TABLE b; ALTER TABLE a DROP n")
  await eventually(async () =>
    expect((await warningTexts(dataDir)).sort()).toEqual([
      "public.a: its column n is not at the source, so its values are no longer kept current",
      "public.b: it is no longer mirrored, so its copy is not kept current",
      "public.notes is left out: it has no primary key",
    ]),
  )
})

test("keys of a domain over an enum, identity columns and inheritance work in a prepared copy, and verify there", async () => {
  const schema = `CREATE TYPE size AS ENUM ('small', 'large'); CREATE DOMAIN cup AS size;
    CREATE TABLE prices (cup cup, n int, cents int, PRIMARY KEY (cup, n));
    CREATE TABLE tickets (code text PRIMARY KEY, serial int GENERATED ALWAYS AS IDENTITY, v text);
    CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (PRIMARY KEY (id)) INHERITS (parent);`
  const { source, copy, sync, run, expectEqual } = await mirrorScene(`${schema}
    INSERT INTO prices SELECT cup, n, n FROM unnest('{small,large}'::size[]) cup, generate_series(1, 400) n;
    INSERT INTO tickets (code, v) VALUES ('a', 'x'), ('b', 'x'); INSERT INTO parent VALUES (1), (2); INSERT INTO child VALUES (1), (3)`)
  await copy.run(`${schema} ALTER TABLE tickets ADD own text`)
  await sync()
  await copy.run("UPDATE tickets SET own = 'kept'")
  await source.run(`DELETE FROM prices WHERE n % 2 = 0; UPDATE tickets SET v = 'y'; UPDATE tickets SET serial = DEFAULT WHERE code = 'a';
    DELETE FROM ONLY parent WHERE id = 1`)
  await sync()
  await source.run("DELETE FROM prices WHERE n = 1; TRUNCATE ONLY parent")
  await sync()
  await expectEqual("prices", "child", "parent")
  expect(await copy.rows("TABLE tickets ORDER BY 1")).toEqual([
    ["a", "3", "y", "kept"],
    ["b", "2", "y", "kept"],
  ])
  expect((await run("--verify")).code).toBe(0)
})

test("a generated column has the value that the source stored, whatever its function gives now", async () => {
  const { source, copy, sync } =
    await mirrorScene(`CREATE FUNCTION inner_part(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT upper($1)';
    CREATE FUNCTION shout(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT inner_part($1)';
    CREATE TABLE a (id int PRIMARY KEY, word text, loud text GENERATED ALWAYS AS (shout(word)) STORED)`)
  await sync()
  await source.run(`INSERT INTO a VALUES (1, 'a'), (2, 'b'); UPDATE a SET word = 'c' WHERE id = 2;
    CREATE OR REPLACE FUNCTION inner_part(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT 'other' $$`)
  expect((await sync()).stderr).not.toContain("warning")
  expect(await copy.rows("TABLE a ORDER BY 1")).toEqual([
    ["1", "a", "A"],
    ["2", "c", "C"],
  ])
})

test.each([
  ["SQL_ASCII", String.raw`E'Ren\351'`, String.raw`E'Ren\303\251'`],
  ["WIN1252", String.raw`E'Ren\201'`, String.raw`E'Ren\351'`],
])("bytes that are no text in %s are named, or set aside, and hold nothing up", async (encoding, bad, good) => {
  const [admin, copy, dataDir] = [await database(), await database(), directory()]
  const url = `${admin.url}_legacy`
  await admin.run(
    `CREATE DATABASE ${new URL(url).pathname.slice(1)} ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`,
  )
  const source = await TestDatabase.connect(url)
  const mirror = (...flags) => cli("mirror", url, copy.url, "--data-dir", dataDir, ...flags)
  onTestFinished(async () => void (await Promise.all([mirror("--drop"), source.close()])))
  await source.run(
    `CREATE TABLE guests (name text PRIMARY KEY, n int); INSERT INTO guests VALUES (${bad}, 1), ('Ann', 2)`,
  )
  const { code, stderr } = await mirror("--until-idle")
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/guests.*its column name has bytes that are not text.*\n.*--on-error reject/),
  ])
  expect((await mirror("--until-idle", "--on-error", "reject")).code).toBe(0)
  await source.run(`UPDATE guests SET n = 3 WHERE n = 1; UPDATE guests SET name = ${good} WHERE n = 3`)
  expect((await mirror("--until-idle", "--on-error", "reject")).code).toBe(0)
  expect(await copy.rows("TABLE guests ORDER BY n")).toEqual([
    ["Ann", "2"],
    ["René", "3"],
  ])
})

test("a mirror's copy has the source's order of columns, and follows a column into a narrower type", async () => {
  const { source, copy, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE a (note text, "2030" json, seen timestamptz, n bigint, b int, a int, PRIMARY KEY (a, b));
    INSERT INTO a VALUES ('a long note', '[1]', '2030-01-01 10:00+00', 5000000000, 1, 2)`)
  await sync()
  await source.run(`ALTER TABLE a ALTER note TYPE varchar(3) USING left(note, 3), ALTER "2030" TYPE jsonb,
    ALTER seen TYPE timestamp, ALTER n TYPE int USING 5`)
  await sync()
  const types =
    "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 'a'::regclass AND attnum > 0 ORDER BY attnum"
  expect(await copy.rows(types)).toEqual(await source.rows(types))
  await expectEqual("a")
})

test("the fence of a backfill does not rest on the position that a logical message reports", async () => {
  const { source, sync, expectEqual } =
    await mirrorScene(`CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1);
    DO $$ DECLARE f regprocedure; BEGIN FOR f IN SELECT oid FROM pg_proc WHERE proname = 'pg_logical_emit_message'
      LOOP EXECUTE format('ALTER FUNCTION %s RENAME TO real_emit', f); END LOOP; END $$;
    CREATE FUNCTION pg_catalog.pg_logical_emit_message(bool, text, text) RETURNS pg_lsn LANGUAGE sql
      AS $$ SELECT real_emit($1, $2, $3); SELECT 'FFFF/0'::pg_lsn $$`)
  await sync()
  await source.run("INSERT INTO a VALUES (2)")
  await sync()
  await expectEqual("a")
})
