import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { mirrorScene } from "../support/mirror.js"
import { captureScene, keyedBy } from "../support/postgres-scene.js"
import { trySchemaChanges } from "../support/schema-changes/trial.js"
import { warningTexts } from "../support/warnings.js"

const plain = (t) => `CREATE TABLE ${t} (id int PRIMARY KEY, code int NOT NULL, a text, b text);
  INSERT INTO ${t} VALUES (1, 10, 'a1', 'b1'), (2, 20, 'a2', 'b2');`
const parted = (t) => `CREATE TABLE ${t} (id int PRIMARY KEY) PARTITION BY LIST (id);
  CREATE TABLE ${t}_1 PARTITION OF ${t} FOR VALUES IN (1, 11); CREATE TABLE ${t}_2 PARTITION OF ${t} FOR VALUES IN (2);
  INSERT INTO ${t} VALUES (1), (2);`
const typed = (t) => `CREATE TYPE ${t}_e AS ENUM ('x'); CREATE TYPE ${t}_c AS (n int);
  CREATE TABLE ${t} (id int PRIMARY KEY, e ${t}_e, c ${t}_c);`
const swap = "ALTER TABLE $ RENAME a TO z; ALTER TABLE $ RENAME b TO a; ALTER TABLE $ RENAME z TO b;"

/** By table: how it is made, and the transactions that come while nothing looks. `$` is its name. */
const HARMFUL = {
  renamed_back: [plain, "ALTER TABLE $ RENAME a TO z; UPDATE $ SET z = 'new'; ALTER TABLE $ RENAME z TO a"],
  renamed_new: [plain, "ALTER TABLE $ ADD y text; UPDATE $ SET y = 'new'; ALTER TABLE $ RENAME y TO z"],
  added_twice: [plain, "ALTER TABLE $ ADD z text; UPDATE $ SET z = 'draft'; ALTER TABLE $ DROP z, ADD z text"],
  swapped_back: [plain, `${swap} UPDATE $ SET code = 0; ${swap}`],
  default_compacted: [plain, "ALTER TABLE $ ADD z int DEFAULT 4", "CLUSTER $ USING $_pkey"],
  key_renamed: [plain, "ALTER TABLE $ RENAME id TO z; DELETE FROM $ WHERE z = 1; ALTER TABLE $ RENAME z TO id"],
  identity_moved: [
    plain,
    "CREATE UNIQUE INDEX $_code ON $ (code); ALTER TABLE $ REPLICA IDENTITY USING INDEX $_code; DELETE FROM $ WHERE id = 1",
    "ALTER TABLE $ REPLICA IDENTITY DEFAULT",
  ],
  key_remade: [
    plain,
    `ALTER TABLE $ REPLICA IDENTITY FULL, DROP CONSTRAINT $_pkey; INSERT INTO $ VALUES (1, 0);
    DELETE FROM $ WHERE code = 0; ALTER TABLE $ ADD PRIMARY KEY (id)`,
  ],
  label_renamed: [
    typed,
    "ALTER TYPE $_e ADD VALUE 'y'",
    "INSERT INTO $ VALUES (1, 'y'); ALTER TYPE $_e RENAME VALUE 'y' TO 'z'",
  ],
  field_gone: [
    typed,
    "ALTER TYPE $_c ADD ATTRIBUTE m int; INSERT INTO $ VALUES (1, 'x', '(1,2)'); ALTER TYPE $_c DROP ATTRIBUTE m",
  ],
  loaded: [
    parted,
    "CREATE TABLE $_3 (LIKE $); INSERT INTO $_3 VALUES (3); ALTER TABLE $ ATTACH PARTITION $_3 FOR VALUES IN (3)",
  ],
  all_truncated: [parted, "TRUNCATE $_1, $_2"],
  came_and_went: [
    parted,
    "CREATE TABLE $_3 PARTITION OF $ FOR VALUES IN (3); INSERT INTO $ VALUES (3); DROP TABLE $_3",
  ],
  attached_again: [
    parted,
    "ALTER TABLE $ DETACH PARTITION $_1; UPDATE $_1 SET id = 11; ALTER TABLE $ ATTACH PARTITION $_1 FOR VALUES IN (1, 11)",
  ],
  unlogged: [parted, "ALTER TABLE $_1 SET UNLOGGED; UPDATE $_1 SET id = 11; ALTER TABLE $_1 SET LOGGED"],
}

const HARMLESS = {
  compacted: [plain, "ALTER TABLE $ ALTER a SET NOT NULL, ALTER b SET DEFAULT 'b'", "CLUSTER $ USING $_pkey"],
  added: [plain, "UPDATE $ SET code = 0; ALTER TABLE $ DROP a, ADD z int; UPDATE $ SET z = 1 WHERE id = 1"],
  label_added: [typed, "ALTER TYPE $_e ADD VALUE 'y'", "INSERT INTO $ VALUES (1, 'y', '(1)')"],
  attached_empty: [
    parted,
    "CREATE TABLE $_3 (LIKE $); ALTER TABLE $ ATTACH PARTITION $_3 FOR VALUES IN (3)",
    "INSERT INTO $ VALUES (3)",
  ],
  born_partition: [parted, "CREATE TABLE $_3 PARTITION OF $ FOR VALUES IN (3); INSERT INTO $ VALUES (3)"],
  root_truncated: [parted, "TRUNCATE $; INSERT INTO $ VALUES (2)"],
  reindexed: [plain, "REINDEX TABLE $", "DELETE FROM $ WHERE id = 1"],
}

const CASES = Object.entries({ ...HARMFUL, ...HARMLESS })
const SETUP = CASES.map(([table, [make]]) => make(table)).join("\n")

async function change(source) {
  for (const [table, [, ...transactions]] of CASES)
    for (const statements of transactions) await source.run(statements.replaceAll("$", table))
}

test("DDL that is undone, or followed by more, before a mirror looks leaves its copy equal", async () => {
  const { source, copy, sync } = await mirrorScene(SETUP)
  await sync()
  await change(source)
  await sync()
  for (const [table] of CASES) {
    const names = await source.value(
      "SELECT string_agg(attname, ', ') FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped",
      [table],
    )
    const all = `SELECT ${names} FROM ${table} ORDER BY id`
    expect(await copy.rows(all), table).toEqual(await source.rows(all))
  }
})

test("a capture warns of just those tables, until they are backfilled; and of all once its publication was altered", async () => {
  const { source, dataDir, capture } = await captureScene(SETUP)
  const options = {
    publication: "p",
    tables: Object.fromEntries(CASES.map(([table]) => [table, keyedBy(table, "id")])),
  }
  const warned = async () =>
    [...new Set((await warningTexts(dataDir)).map((text) => /^public\.(\w+) needs a backfill/.exec(text)[1]))].sort()
  await capture(options)
  await change(source)
  await capture(options)
  expect(await warned()).toEqual(Object.keys(HARMFUL).sort())
  await cli("backfill", "--data-dir", dataDir)
  await capture(options)
  expect(await warned()).toEqual([])

  await source.run(
    "ALTER PUBLICATION p SET (publish = 'insert'); ALTER PUBLICATION p SET (publish = 'insert, update, delete, truncate')",
  )
  await capture(options)
  expect(await warned()).toHaveLength(CASES.length)
})

test("a large row that was updated while its key had another label is read again", async () => {
  const { source, sync, expectEqual } = await mirrorScene(`CREATE TYPE e AS ENUM ('x');
    CREATE TABLE a (k e PRIMARY KEY, n int, page text); ALTER TABLE a ALTER page SET STORAGE EXTERNAL;
    INSERT INTO a VALUES ('x', 0, repeat('p', 5000))`)
  await sync()
  await source.run("ALTER TYPE e RENAME VALUE 'x' TO 'y'; UPDATE a SET n = 1; ALTER TYPE e RENAME VALUE 'y' TO 'x'")
  await sync()
  await expectEqual("a")
})

test("random DDL and DML, with stops and kills between the steps", () => trySchemaChanges([0, 1, 2, 3, 4, 5], 2))
