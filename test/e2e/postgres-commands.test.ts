import { appendFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { database, directory, eventually, tailrace } from "../support/fixtures.js"
import { documentsOf } from "../support/postgres-scene.js"

const UNTIDY = `CREATE SCHEMA "Odd.One";
  CREATE TABLE "Odd.One"."class \${x}" ("a/b" text, n float8, "__proto__" int, list int[], j jsonb, raw bytea NOT NULL,
    at timestamptz, amount numeric, PRIMARY KEY ("a/b", n));
  INSERT INTO "Odd.One"."class \${x}" VALUES ('k', 1.5, 1, '[0:0]={1}', '{"a": [1]}', 'hi', 'infinity', 'NaN');
  CREATE TABLE "default" (id bigint PRIMARY KEY, list text[]); INSERT INTO "default" VALUES (9007199254740993, '{{a},{b}}');
  CREATE TABLE events (n int); ALTER TABLE events REPLICA IDENTITY FULL; INSERT INTO events VALUES (1), (1);
  CREATE TABLE bare (n int); CREATE VIEW seen AS SELECT 1 AS n`

const PLAIN = { id: 9007199254740993n, list: [["a"], ["b"]] }

async function discover(file, ...args) {
  const { code, stdout, stderr } = await cli("discover", ...args)
  expect(code, stderr).toBe(0)
  writeFileSync(file, stdout)
  return stderr
}

async function succeeds(...args) {
  const outcome = await cli(...args)
  expect(outcome.code, outcome.stderr).toBe(0)
  return outcome.stdout
}

test("a discovered module runs unedited", async () => {
  const source = await database(UNTIDY)
  const cwd = directory()
  expect(await discover(join(cwd, "pipeline.ts"), source.url)).toContain(
    "public.bare is left out: it has no primary key",
  )
  expect(await tailrace(["run", "pipeline.ts", "--until-idle"], { cwd })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("caught up"),
  })
  expect(await documentsOf(join(cwd, ".tailrace"), "public/default", "--reduce")).toEqual([PLAIN])
})

test("a discovered catalog runs unedited; apply prints its DDL, and --delete takes away what a task made", async () => {
  const [source, target] = [await database(UNTIDY), await database("CREATE TABLE theirs (id bigint PRIMARY KEY)")]
  const [file, dataDir] = [join(directory(), "flow.yaml"), directory()]
  const state = ["--data-dir", dataDir]
  await discover(file, source.url, "--format", "yaml")
  await succeeds("run", file, "--until-idle", ...state)
  expect(await documentsOf(dataDir, "public/events", "--reduce")).toMatchObject([{ n: 1 }, { n: 1 }])

  const { host, pathname } = new URL(target.url)
  appendFileSync(
    file,
    `materializations:
  out:
    endpoint:
      connector:
        image: materialize-postgres
        config: { address: "${host}", user: postgres, password: tailrace, database: ${pathname.slice(1)}, advanced: { sslmode: disable } }
    bindings:
      - { source: public/default, resource: { table: ours, additional_table_create_sql: "CREATE INDEX ON ours (flow_published_at);" } }
      - { source: public/default, resource: { table: theirs } }
      - { source: public/events, resource: { table: events } }
`,
  )
  const tables = "SELECT string_agg(tablename, ' ' ORDER BY tablename) FROM pg_tables WHERE schemaname = 'public'"
  const planned = await succeeds("apply", file, "--dry-run")
  expect(planned).toContain('CREATE TABLE "public"."ours" (\n  "id" bigint NOT NULL,')
  expect(await target.value(tables)).toBe("theirs")
  expect([await succeeds("apply", file), await succeeds("apply", file)]).toEqual([planned, ""])
  await source.run('DELETE FROM "default"; DELETE FROM events')
  await succeeds("run", file, "--until-idle", ...state)
  expect(await target.rows('SELECT id, list, "_meta/op" FROM ours')).toEqual([
    ["9007199254740993", '[["a"],["b"]]', "d"],
  ])
  expect(await target.value('SELECT string_agg("_meta/op", \'\' ORDER BY "_meta/op") FROM events')).toBe("ccdd")

  const capture = `${await source.value("SELECT current_database()")}/source`
  const slots = "SELECT count(*) FROM pg_replication_slots WHERE database = current_database()"
  expect(await succeeds("apply", file, "--delete", capture, "--dry-run", ...state)).toContain(
    "pg_drop_replication_slot",
  )
  expect(await source.value(slots)).toBe("1")
  for (const task of [capture, "out"]) await succeeds("apply", file, "--delete", task, ...state)
  expect([await source.value(slots), await target.value(tables)]).toEqual(["0", "tailrace_checkpoints theirs"])
  expect(await cli("apply", file, "--delete", "outt")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('"out"'),
  })
})

test("views and schemas are discovered for polling, and Flow's spellings are read", async () => {
  const source = await database(UNTIDY)
  const [file, dataDir] = [join(directory(), "flow.yaml"), directory()]
  await discover(
    file,
    source.url,
    "--format",
    "yaml",
    "--connector",
    "source-redshift-batch",
    "--views",
    "--schemas",
    "public",
  )
  await succeeds("run", file, "--until-idle", "--data-dir", dataDir)
  expect(await documentsOf(dataDir, "public/seen", "--reduce")).toMatchObject([{ n: 1, _meta: { row_id: 0 } }])

  const { host, pathname } = new URL(source.url)
  const login = { address: host, user: "postgres", password: "tailrace", database: pathname.slice(1) }
  const capture = (image, advanced, resource, target) => ({
    endpoint: {
      connector: { image, config: { ...login, advanced, networkTunnel: { sshForwarding: { sshEndpoint: "" } } } },
    },
    bindings: [{ resource, target }],
  })
  const collection = {
    key: ["/id"],
    schema: { type: "object", required: ["id", "_meta"], properties: { id: { type: "integer" } } },
  }
  const advanced = {
    slotName: login.database,
    publicationName: "p",
    backfill_chunk_size: 4096,
    skip_backfills: "",
    watermarksTable: "public.flow_watermarks",
  }
  const captures = {
    log: capture(
      "source-postgres:dev",
      advanced,
      { namespace: "public", stream: "default", syncMode: "incremental" },
      "a",
    ),
    poll: capture(
      "source-postgres-batch",
      { poll: "daily at 12:34Z", discover_views: false, discover_schemas: [] },
      { name: "x", schema: "public", table: "default", cursor: [], poll: "" },
      "b",
    ),
  }
  writeFileSync(file, JSON.stringify({ captures, collections: { a: collection, b: collection } }))
  await succeeds("run", file, "--until-idle", "--data-dir", dataDir)
  for (const name of ["a", "b"]) expect(await documentsOf(dataDir, name, "--reduce")).toMatchObject([PLAIN])
})

test("wal measures without installing anything, keeps its samples, and shows what slots hold back", async () => {
  const source = await database("CREATE TABLE t (pad text)")
  const slot = await source.value(
    "SELECT slot_name FROM pg_create_logical_replication_slot(current_database(), 'pgoutput')",
  )
  const wal = ["wal", source.url, "--interval", "0.1", "--data-dir", directory()]
  expect(await succeeds(...wal)).toMatch(new RegExp(`Last 5 minutes +2 .*Last day.*${slot} +logical`, "s"))
  await source.run("INSERT INTO t SELECT repeat('x', 1000) FROM generate_series(1, 2000)")
  const { windows, slots } = JSON.parse(await succeeds(...wal, "--json"))
  expect(windows.map(({ samples, bytes }) => [samples, bytes > 2e6])).toEqual(Array(4).fill([4, true]))
  const { lagBytes, retainedBytes } = slots.find(({ name }) => name === slot)
  expect([lagBytes > 2e6, retainedBytes >= lagBytes]).toEqual([true, true])
  const following = startCli(...wal, "--follow")
  await eventually(() => expect(following.output.stdout.split("\n").length).toBeGreaterThan(2))
  expect(await following.stop()).toMatchObject({ code: 0, stdout: expect.stringContaining("Last hour") })
})
