import { Collection } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { eventually } from "../support/fixtures.js"
import { captureScene, documentsOf, keyedBy } from "../support/postgres-scene.js"
import { startRunning } from "../support/running.js"
import { tcpProxy } from "../support/tcp-proxy.js"

const a = keyedBy("a", "id")
const CHUNK = /"a" WHERE .* LIMIT/
const FIFTY =
  "CREATE TABLE a (id serial PRIMARY KEY, n int DEFAULT 0); INSERT INTO a SELECT FROM generate_series(1, 50)"
const options = { tables: { a }, backfillChunkSize: 10 }

/** Runs a backfill that gets no further than its first chunk. */
async function beginBackfill({ source, dataDir }) {
  let chunks = 0
  const proxy = await tcpProxy(source.url, (text, link) => {
    if (CHUNK.test(text) && ++chunks > 1) link.stall()
  })
  const stalled = startRunning(dataDir, Postgres.capture("db", { ...options, url: proxy.url }))
  await eventually(async () => expect(await documentsOf(dataDir, "a")).toHaveLength(10))
  await stalled.stop()
}

/** Each version of a row that was captured since the collection was last emptied. */
async function versionsIn(dataDir) {
  const documents = await documentsOf(dataDir, "a")
  const kept = documents.slice(documents.findLastIndex(({ id }) => id === undefined) + 1)
  return kept.flatMap(({ id, n }) => (n === undefined ? [] : `${id} ${n}`)).sort()
}

const rowsOf = async (source) => (await source.rows("SELECT id, n FROM a")).map((row) => row.join(" "))

test.each([
  ["no DDL", ""],
  ["DDL that gives the rows a new value", "ALTER TABLE a ADD tier int DEFAULT 7"],
])("a row that is written ahead of a backfill is captured once, with %s", async (_, ddl) => {
  const scene = await captureScene(FIFTY)
  const { source, dataDir, capture } = scene
  await beginBackfill(scene)
  await source.run("INSERT INTO a DEFAULT VALUES; UPDATE a SET n = 1 WHERE id IN (1, 45); DELETE FROM a WHERE id = 46")
  await source.run(ddl)
  await capture(options)
  expect(await versionsIn(dataDir)).toEqual(["1 0", ...(await rowsOf(source))].sort())
})

test("a backfill whose key is retyped empties its collection before it starts over", async () => {
  const scene = await captureScene(FIFTY)
  const { source, dataDir, capture } = scene
  await beginBackfill(scene)
  await source.run("ALTER TABLE a ALTER id TYPE bigint USING id + 5")
  expect(await capture(options)).toContain("is read again from its start")
  expect(await versionsIn(dataDir)).toEqual((await rowsOf(source)).sort())
})

test("a backfill ends although more rows are inserted between its chunks than each reads", async () => {
  const { source, dataDir, capture } = await captureScene(FIFTY)
  let chunks = 0
  const proxy = await tcpProxy(
    source.url,
    (text) => CHUNK.test(text) && ++chunks < 20 && source.run("INSERT INTO a SELECT FROM generate_series(1, 100)"),
  )
  await capture({ ...options, url: proxy.url })
  expect(chunks).toBeLessThanOrEqual(6)
  expect(await versionsIn(dataDir)).toEqual((await rowsOf(source)).sort())
})

test("keys of an extension's type, or of a composite one, are read in their own order", async () => {
  const { source, capture, rows } = await captureScene(`
    CREATE EXTENSION citext; CREATE EXTENSION ltree; CREATE TYPE pair AS (x int, y int);
    CREATE TABLE mails (k citext PRIMARY KEY);
    CREATE TABLE paths (n int, k ltree, PRIMARY KEY (n, k)); CREATE TABLE pairs (k pair PRIMARY KEY);
    INSERT INTO mails SELECT unnest('{a,B,c,D,e}'::text[]);
    INSERT INTO paths SELECT n, k::text::ltree FROM generate_series(1, 2) n, mails;
    INSERT INTO pairs SELECT (n, 1)::pair FROM generate_series(8, 12) n`)
  const named = (name, ...key) =>
    Collection.make(name, {
      schema: { type: "object", properties: { n: { type: "integer" }, k: { type: "string" } } },
      key,
    })
  const tables = { mails: named("mails", "k"), paths: named("paths", "n", "k"), pairs: named("pairs", "k") }
  await capture({ tables, backfillChunkSize: 3 })
  for (const name of Object.keys(tables))
    expect((await rows(name)).map(({ k }) => k).sort()).toEqual(
      (await source.rows(`SELECT k FROM ${name}`)).flat().sort(),
    )
})

test.each(["USING INDEX by_code_high", "FULL"])(
  "a partition with its columns in another order and REPLICA IDENTITY %s has its rows recognized",
  async (identity) => {
    const { source, capture, rows } = await captureScene(`
      CREATE TABLE a (id int PRIMARY KEY, x int NOT NULL, y int NOT NULL) PARTITION BY RANGE (id);
      CREATE TABLE high (y int NOT NULL, x int NOT NULL, id int NOT NULL); ALTER TABLE a ATTACH PARTITION high DEFAULT;
      CREATE UNIQUE INDEX by_code_high ON high (id, x); CREATE UNIQUE INDEX by_code ON a (id, x);
      ALTER TABLE a REPLICA IDENTITY USING INDEX by_code; ALTER TABLE high REPLICA IDENTITY ${identity};
      INSERT INTO a VALUES (1, 2, 3), (2, 1, 4), (5, 6, 7); CREATE PUBLICATION leaves FOR TABLE a`)
    const leaves = { publication: "leaves", tables: { a: keyedBy("a", "id", "y") } }
    await capture(leaves)
    await source.run("DELETE FROM a WHERE id = 1; UPDATE a SET y = 8 WHERE id = 5")
    await capture(leaves)
    expect(await rows("a")).toEqual([
      { id: 2, x: 1, y: 4 },
      { id: 5, x: 6, y: 8 },
    ])
  },
)
