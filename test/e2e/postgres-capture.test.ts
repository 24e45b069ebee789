import { cpSync } from "node:fs"
import { Collection, Derivation } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { tlsFiles } from "../support/certificates.js"
import { database, directory, eventually, ownServer, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { mirrorScene } from "../support/mirror.js"
import { captureScene, documentsOf, keyedBy } from "../support/postgres-scene.js"
import { startPostgres } from "../support/postgres-server.js"
import { tcpProxy } from "../support/tcp-proxy.js"

const a = keyedBy("a", "id")

const loc = { type: "array", minItems: 3, items: { type: "integer" } }
const inside = (name, schema) => ({ type: "object", required: [name], properties: { [name]: schema } })
const log = Collection.make("log", {
  schema: inside("_meta", inside("source", inside("loc", loc))),
  key: [0, 1, 2].map((index) => `/_meta/source/loc/${index}`),
})

test("a reader's backfill keeps to the row filter and column list of someone else's publication", async ({ skip }) => {
  if ((await (await database()).version()) < 15) skip("row filters and column lists came with Postgres 15")
  const { source, capture, rows } = await captureScene(`
    CREATE TABLE sales (id int, region int, secret text, PRIMARY KEY (id, region)) PARTITION BY LIST (region);
    CREATE TABLE one PARTITION OF sales FOR VALUES IN (1); CREATE TABLE two PARTITION OF sales FOR VALUES IN (2);
    INSERT INTO sales VALUES (1, 1, 'x'), (2, 2, 'x');
    CREATE PUBLICATION "Their's" FOR TABLE sales (id, region) WHERE (region = 1) WITH (publish_via_partition_root);
    DO $$ DECLARE f regprocedure; BEGIN FOR f IN SELECT oid FROM pg_proc WHERE proname = 'pg_logical_emit_message'
      LOOP EXECUTE format('REVOKE ALL ON FUNCTION %s FROM public', f); END LOOP; END $$`)
  const user = `${await source.value("SELECT current_database()")}_reader`
  await source.run(`CREATE ROLE ${user} LOGIN REPLICATION PASSWORD 'x'; GRANT SELECT (id, region) ON sales TO ${user}`)
  const { host, pathname } = new URL(source.url)
  const options = {
    ...{ url: undefined, address: host, user, password: "x", database: pathname.slice(1), publication: "Their's" },
    tables: { sales: keyedBy("sales", "id", "region") },
  }
  await capture(options)
  await source.run("INSERT INTO sales VALUES (3, 1, 'x'), (4, 2, 'x')")
  await capture(options)
  expect(await rows("sales")).toEqual([
    { id: 1, region: 1 },
    { id: 3, region: 1 },
  ])
})

test("partitions that are published under their own names are captured as their root", async () => {
  const { source, capture, rows } = await captureScene(`
    CREATE TABLE a (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF a FOR VALUES FROM (0) TO (10);
    CREATE TABLE high (n int, id int NOT NULL); ALTER TABLE a ATTACH PARTITION high FOR VALUES FROM (10) TO (20);
    INSERT INTO a VALUES (1, 1), (2, 2); CREATE PUBLICATION leaves FOR TABLE a; ALTER TABLE high REPLICA IDENTITY NOTHING`)
  const options = { publication: "leaves", tables: { a } }
  await expect(capture(options)).rejects.toThrow('ALTER TABLE "public"."high" REPLICA IDENTITY DEFAULT')
  await source.run("ALTER TABLE high REPLICA IDENTITY FULL")
  await capture(options)
  await source.run(
    "UPDATE a SET id = 12 WHERE id = 2; CREATE TABLE rest PARTITION OF a DEFAULT; INSERT INTO a VALUES (30, 3)",
  )
  await capture(options)
  expect(await rows("a")).toEqual([
    { id: 1, n: 1 },
    { id: 12, n: 2 },
    { id: 30, n: 3 },
  ])
  await source.run("TRUNCATE low")
  await capture(options)
  expect(await rows("a")).toEqual([
    { id: 12, n: 2 },
    { id: 30, n: 3 },
  ])
})

test("a table without a key is captured as events, each exactly once, and is never published to its harm", async () => {
  const { source, dataDir, capture } = await captureScene(
    "CREATE TABLE log (n int, pad text); INSERT INTO log SELECT 0, repeat('x', 500) FROM generate_series(1, 4000)",
  )
  const options = { metadata: true, tables: { log } }
  await expect(capture(options)).rejects.toThrow('ALTER TABLE "public"."log" REPLICA IDENTITY FULL')
  await source.run("UPDATE log SET n = 0 WHERE false; ALTER TABLE log REPLICA IDENTITY FULL")

  let [inserted, isRunning] = [0, true]
  const writing = (async () => {
    while (isRunning) await source.run(`INSERT INTO log VALUES (${++inserted}); SELECT pg_sleep(0.002)`)
  })()
  await capture(options).finally(() => {
    isRunning = false
  })
  await writing
  await source.run("DELETE FROM log WHERE n = 1")
  await capture(options)
  const events = await documentsOf(dataDir, "log", "--reduce")
  const created = events.filter(({ _meta }) => _meta.op === "c").map(({ n }) => n)
  expect(created.sort((left, right) => left - right)).toEqual([
    ...Array(4000).fill(0),
    ...Array.from({ length: inserted }, (_, n) => n + 1),
  ])
  expect(events.at(-1)).toMatchObject({ n: 1, _meta: { op: "d" } })
})

test("metadata, a watermarks table, a skipped backfill, and TRUNCATE retracting from an aggregate", async () => {
  const { source, dataDir, capture, rows } = await captureScene(`
    CREATE TABLE a (id int PRIMARY KEY, n int); ALTER TABLE a REPLICA IDENTITY FULL; CREATE TABLE b (id int PRIMARY KEY);
    INSERT INTO a VALUES (1, 1); INSERT INTO b VALUES (1)`)
  const tables = { a, b: keyedBy("b", "id") }
  const options = {
    tables,
    metadata: true,
    sourceTag: "east",
    skipBackfills: ["public.b"],
    watermarksTable: "public.marks",
  }
  const counts = Derivation.aggregate("counts", tables.b, { by: ["id"], count: "n" })
  await capture(options, counts)
  await source.run("UPDATE a SET n = 2; DELETE FROM a; INSERT INTO b VALUES (2)")
  await capture(options, counts)
  const table = { schema: "public", table: "a", tag: "east" }
  const logged = (ordinal) => ({
    ...table,
    loc: [expect.any(Number), ordinal, expect.any(Number)],
    txid: expect.any(Number),
  })
  const documents = await documentsOf(dataDir, "a")
  expect(documents).toMatchObject([
    { n: 1, _meta: { op: "c", source: { ...table, snapshot: true, loc: [-1, 0, 0] } } },
    { n: 2, _meta: { op: "u", source: logged(1), before: { id: 1, n: 1 } } },
    { n: 2, _meta: { op: "d", source: logged(2) } },
  ])
  expect(new Date(documents[1]._meta.source.ts_ms).getUTCFullYear()).toBe(
    Number(await source.value("SELECT extract(year FROM now() AT TIME ZONE 'UTC')")),
  )
  expect(await rows("counts")).toMatchObject([{ id: 2, n: 1 }])
  expect(await source.value("SELECT count(*) FROM marks")).toBe("1")
  await source.run("TRUNCATE b; INSERT INTO b VALUES (3)")
  await capture(options, counts)
  expect(await rows("counts")).toMatchObject([{ id: 3, n: 1 }])
})

test("keys of any collation, deferrable keys and generated columns are mirrored", async () => {
  const { source, copy, sync, expectEqual } = await mirrorScene(`
    CREATE TABLE words (word text COLLATE "und-x-icu", id uuid, PRIMARY KEY (word, id));
    INSERT INTO words SELECT chr(65 + n % 58) || chr(224 + n % 7), md5(n::text)::uuid FROM generate_series(1, 1500) n;
    CREATE TABLE ranks (id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, name text); ALTER TABLE ranks REPLICA IDENTITY FULL;
    INSERT INTO ranks SELECT n, 'r' || n FROM generate_series(1, 5) n;
    CREATE FUNCTION shout(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT upper($1) || '!' $$;
    CREATE TABLE made (id int PRIMARY KEY, "N" int, twice int NOT NULL GENERATED ALWAYS AS ("N" * 2) STORED,
      word text, loud text GENERATED ALWAYS AS (shout(word)) STORED);
    CREATE TABLE whole (LIKE made INCLUDING ALL); ALTER TABLE whole REPLICA IDENTITY FULL;
    INSERT INTO made (id, "N", word) VALUES (1, 1, 'a')`)
  if ((await source.version()) >= 18)
    await source.run('ALTER TABLE made ADD COLUMN half numeric GENERATED ALWAYS AS ("N" / 2.0) VIRTUAL')
  await copy.run(
    'CREATE TABLE whole (id int PRIMARY KEY, "N" int, twice int GENERATED ALWAYS AS ("N" * 2) STORED, word text, loud text)',
  )
  await sync()
  await source.run(`UPDATE ranks SET id = id + 1; UPDATE ranks SET id = 8 - id WHERE id IN (3, 5);
    INSERT INTO ranks VALUES (2, 'passing'); DELETE FROM ranks WHERE name = 'passing';
    INSERT INTO made (id, "N", word) VALUES (2, 4, 'b"'), (3, 0, NULL); UPDATE made SET "N" = 7 WHERE id = 1;
    INSERT INTO whole (id, "N", word) VALUES (1, 3, 'c'); UPDATE whole SET "N" = 4`)
  await sync()
  await expectEqual("words", "ranks", "made", "whole")
  expect(await copy.value("SELECT twice FROM whole")).toBe("8")
})

test("a lost slot is recovered from by a backfill of every table, which removes what vanished", async () => {
  const { source, capture, rows } = await captureScene(
    "CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY); INSERT INTO a VALUES (1), (2); INSERT INTO b VALUES (1)",
  )
  const b = keyedBy("b", "id")
  const at = (first, second) =>
    capture({ tables: { a: { target: a, backfill: first }, b: { target: b, backfill: second } } })
  await at(0, 0)
  await source.run("ALTER TABLE a ADD COLUMN tier int DEFAULT 7")
  expect(await at(0, 0)).toContain("public.a needs a backfill, since its column tier was added")
  expect(await at(1, 0)).toBe("public.a is read again from its start, since a backfill was asked for")
  await eventually(() =>
    source.run(
      "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = current_database()",
    ),
  )
  await source.run("DELETE FROM a WHERE id = 1; UPDATE b SET id = 5")
  await expect(at(2, 0)).rejects.toThrow("Run tailrace backfill for all")
  await at(2, 1)
  expect([await rows("a"), await rows("b")]).toEqual([[{ id: 2, tier: 7 }], [{ id: 5 }]])
})

test("a restored backup and an invalidated slot are noticed; a standby is captured where the server can", async () => {
  const server = await ownServer({ max_slot_wal_keep_size: "1MB" })
  const dataDir = directory()
  const capture = ({ url }, backfill = 0, into = dataDir) =>
    runUntilIdle(into, Postgres.capture("db", { url, tables: { a: { target: a, backfill } }, publication: "p" }))
  await (await session(server)).run("CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)")
  await capture(server)
  const restored = await server.clone("backup")
  onTestFinished(() => restored.stop())
  const standby = await server.clone("standby")
  onTestFinished(() => standby.stop())
  const primary = await session(server)
  await primary.run("INSERT INTO a SELECT generate_series(2, 2000)")
  await capture(server)

  const onStandby = directory()
  if ((await primary.version()) < 16) {
    await expect(capture(standby, 0, onStandby)).rejects.toThrow("it is a standby")
  } else {
    const asEvents = Postgres.capture("db", { url: standby.url, metadata: true, tables: { a: log }, publication: "p" })
    await expect(runUntilIdle(directory(), asEvents)).rejects.toThrow("a standby cannot backfill it as events")
    // A standby makes a slot only once its primary has logged which transactions are running.
    const nudging = setInterval(() => primary.run("SELECT pg_log_standby_snapshot()").catch(() => {}), 50)
    onTestFinished(() => clearInterval(nudging))
    await eventually(async () => {
      await capture(standby, 0, onStandby)
      expect(await documentsOf(onStandby, "a", "--reduce")).toHaveLength(2000)
    })
    clearInterval(nudging)
  }

  await eventually(async () => {
    await primary.run("SELECT pg_logical_emit_message(false, 'x', 'x'); SELECT pg_switch_wal(); CHECKPOINT")
    expect(await primary.value("SELECT wal_status FROM pg_replication_slots")).toBe("lost")
  })
  await expect(capture(server)).rejects.toThrow("the server has invalidated it")
  await expect(capture(restored)).rejects.toThrow("restored from a backup")
  await capture(restored, 1)
  expect(await documentsOf(dataDir, "a", "--reduce")).toEqual([{ id: 1 }])
})

test("TLS is used where it can be, and checked as far as the sslmode says", async () => {
  const { ca, files } = tlsFiles()
  const server = await startPostgres({ fsync: "off", ssl: "on" }, files)
  onTestFinished(() => server.stop())
  const source = await session({ url: `${server.url}?sslmode=no-verify` })
  await source.run("CREATE TABLE a (id int PRIMARY KEY)")
  const named = server.url.replace("127.0.0.1", "localhost")
  const dataDir = directory()
  const capture = Postgres.capture("db", { url: named, sslmode: "verify-full", sslrootcert: ca, tables: { a } })
  await runUntilIdle(dataDir, capture)
  await source.run("INSERT INTO a VALUES (1)")
  await runUntilIdle(dataDir, capture)
  expect(await documentsOf(dataDir, "a", "--reduce")).toEqual([{ id: 1 }])

  const attempt = (options) =>
    runUntilIdle(dataDir, Postgres.poll("probe", { url: server.url, ...options, tables: { a: keyedBy("p", "id") } }))
  const path = `${directory({ "ca.pem": ca })}/ca.pem`
  for (const options of [{}, { sslmode: "allow" }, { url: `${server.url}?sslmode=verify-ca&sslrootcert=${path}` }])
    await attempt(options)
  await expect(attempt({ sslmode: "verify-full", sslrootcert: path })).rejects.toThrow("does not match certificate")
  await expect(attempt({ sslmode: "require", sslrootcert: tlsFiles().ca })).rejects.toThrow("certificate")
  await expect(attempt({ url: named, sslmode: "verify-full" })).rejects.toThrow("certificate")
  await expect(attempt({ sslmode: "disable" })).rejects.toThrow("pg_hba.conf")
  await expect(attempt({ url: (await database()).url, sslmode: "require" })).rejects.toThrow("does not support SSL")
})

test("a runner whose slot another has read from stops, even if that happens after its checks", async () => {
  const { source, dataDir, capture } = await captureScene("CREATE TABLE a (id int PRIMARY KEY)")
  await capture({ tables: { a } })
  const successor = directory()
  cpSync(dataDir, successor, { recursive: true })
  await source.run("INSERT INTO a VALUES (1)")
  let overtaking: Promise<unknown> | undefined
  const proxy = await tcpProxy(source.url, (text) => {
    if (!text.includes("START_REPLICATION")) return undefined
    overtaking ??= runUntilIdle(successor, Postgres.capture("db", { url: source.url, tables: { a } }))
    return overtaking
  })
  await expect(capture({ url: proxy.url, tables: { a } })).rejects.toThrow(
    "If another runner has taken this one's place",
  )
  expect(await documentsOf(successor, "a")).toMatchObject([{ id: 1 }])
})
