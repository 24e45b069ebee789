import { join } from "node:path"
import { Effect } from "effect"
import { Collection } from "tailrace"
import { Csv } from "tailrace/csv"
import { Postgres } from "tailrace/postgres"
import { Sqlite } from "tailrace/sqlite"
import { describe, expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory, eventually, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put, remove, truncate } from "../support/memory-connectors.js"
import { mirrorScene } from "../support/mirror.js"
import { startRunning } from "../support/running.js"
import { runSqlite } from "../support/sqlite-file.js"
import { faultsOf, verify } from "../support/verify.js"

const sums = Collection.make("sums", {
  schema: {
    type: "object",
    required: ["id"],
    reduce: { strategy: "merge" },
    properties: {
      id: { type: "integer" },
      n: { type: "integer", reduce: { strategy: "sum" } },
      note: { type: "string" },
    },
  },
  key: ["id"],
})

const DESTINATIONS = {
  async postgres() {
    const copy = await database()
    return {
      task: (options) => Postgres.materialize("out", { url: copy.url, ...options }),
      run: (sql) => copy.rows(sql),
    }
  },
  async sqlite() {
    const path = join(directory(), "copy.db")
    return {
      task: (options) => Sqlite.materialize("out", { path, ...options }),
      run: async (sql) => runSqlite(path, sql),
    }
  },
}

describe.each(Object.keys(DESTINATIONS))("verify, on %s", (kind) => {
  test("names what is missing, extra and different, and a repair beside the runner counts nothing twice", async () => {
    const { task, run } = await DESTINATIONS[kind]()
    const dataDir = directory()
    const log = [
      [put(sums, { id: 9, n: 1 })],
      [truncate(sums)],
      [1, 2, 3].map((id) => put(sums, { id, n: id, note: "a" })),
    ]
    const out = task({ tables: { sums } })
    await runUntilIdle(dataDir, listCapture([sums], log), out)
    // The journal is now ahead of the destination, which is no fault.
    log.push([put(sums, { id: 1, n: 10 }), put(sums, { id: 4, n: 4 })])
    await runUntilIdle(dataDir, listCapture([sums], log))
    const parts = [listCapture([sums], log), out]
    expect(await verify(dataDir, parts)).toMatchObject({ code: 0, verdicts: [{ outcome: "equal", rows: 3 }] })

    const damage = async () => {
      await run("DELETE FROM sums WHERE id = 2")
      await run(`UPDATE sums SET note = 'A', flow_document = '{"id":1,"n":500}' WHERE id = 1`)
      await run(`INSERT INTO sums (id, flow_document) VALUES (7, '{}')`)
    }
    await damage()
    const found = await verify(dataDir, parts)
    expect(found.code).toBe(1)
    expect(faultsOf(found.verdicts[0])).toEqual(["different [1] note,flow_document", "extra [7]", "missing [2]"])
    expect(await verify(dataDir, parts, { repair: true })).toMatchObject({
      code: 0,
      verdicts: [{ outcome: "repaired" }],
    })

    const endless = listCapture([sums], log)
    const kept = { ...endless, connector: { ...endless.connector, run: () => Effect.never } }
    const runner = startRunning(dataDir, kept, out)
    const totals = async () => (await run("SELECT id, n FROM sums ORDER BY id")).join(" ")
    await eventually(async () => expect(await totals()).toBe("1,11 2,2 3,3 4,4"))
    await damage()
    expect(await verify(dataDir, parts, { repair: true })).toMatchObject({
      code: 0,
      verdicts: [{ outcome: "repaired" }],
    })
    expect((await cli("status", "--json", "--data-dir", dataDir)).stdout).not.toContain("paused")
    await runner.stop()
    log.push([put(sums, { id: 1, n: 100 })])
    await runUntilIdle(dataDir, listCapture([sums], log), out)
    expect(await totals()).toBe("1,111 2,2 3,3 4,4")
    expect((await verify(dataDir, parts)).code).toBe(0)
  })

  test("goes by soft deletes, stamps, null keys and rejects, and names what it cannot verify", async () => {
    const { task, run } = await DESTINATIONS[kind]()
    const dataDir = directory()
    const notes = Collection.make("notes", {
      schema: { type: "object", properties: { id: { type: ["integer", "null"] }, note: { type: "string" } } },
      key: ["id"],
    })
    const log = [[put(sums, { id: 1, n: 1 }), put(sums, { id: 2, n: 2 }), put(notes, { id: null, note: "a" })]]
    const tables = {
      soft: { source: sums, deletes: "soft", fields: { metadata: true } },
      deltas: { source: sums, deltaUpdates: true },
      notes,
    }
    const out = task({ tables, onError: "reject" })
    await runUntilIdle(dataDir, listCapture([sums, notes], log), out)
    log.push([put(sums, { id: 1, n: 1 }), remove(sums, { id: 2 })])
    await runUntilIdle(dataDir, listCapture([sums, notes], log), out)
    const parts = [
      listCapture([sums, notes], log),
      out,
      Csv.materialize("files", { directory: directory(), paths: { notes } }),
    ]
    const sound = await verify(dataDir, parts)
    expect(sound.verdicts.map(({ outcome }) => outcome)).toEqual(["equal", "equal", "unsupported", "unsupported"])
    expect(sound.code).toBe(0)
    expect((await verify(dataDir, [parts[0], parts[2]])).code).toBe(1)

    await run(`UPDATE soft SET "_meta/op" = 'u'`)
    await run("UPDATE notes SET note = 'b'")
    const repaired = await verify(dataDir, parts, { repair: true })
    expect(repaired.verdicts.flatMap(faultsOf)).toEqual(["different [2] _meta/op", "different [null] note"])
    expect(await run("SELECT id, note FROM notes")).toEqual([[null, "a"]])

    log.push([put(notes, { id: 5, note: "\ud800" }), put(notes, { id: 6, note: "whole" })])
    await runUntilIdle(dataDir, listCapture([sums, notes], log), out)
    expect((await verify(dataDir, parts)).verdicts.flatMap(faultsOf)).toEqual(["refused [5]"])
  })
})

test("a repair waits for the rejects that a replay would add a second time", async () => {
  const { task, run } = await DESTINATIONS.sqlite()
  const dataDir = directory()
  const log = [[put(sums, { id: 1, n: 1 })]]
  const parts = [listCapture([sums], log), task({ tables: { sums }, onError: "reject" })]
  await runUntilIdle(dataDir, ...parts)
  await run("CREATE UNIQUE INDEX picky ON sums (n)")
  log.push([put(sums, { id: 2, n: 1 })])
  await runUntilIdle(dataDir, ...parts)
  await run("DROP INDEX picky")

  const repair = await verify(dataDir, parts, { repair: true })
  await cli("rejects", "replay", "--data-dir", dataDir)
  await runUntilIdle(dataDir, ...parts)
  expect((await run("SELECT id, n FROM sums ORDER BY id")).join(" ")).toBe("1,1 2,1")
  expect(repair).toMatchObject({ code: 1, verdicts: [{ reason: expect.stringContaining("replay or drop") }] })
})

const SHOP = `CREATE TABLE items (id int PRIMARY KEY, price numeric(8,2), tags text[], at timestamptz, body json, raw bytea, x float8);
  INSERT INTO items SELECT id, id / 4.0, '{a,"b c"}', now(), '{"a":  1}', '\\x00ff', id / 3.0 FROM generate_series(1, 300) id`

test("mirror --verify raises no false alarm while changes flow, and finds and mends true faults", async () => {
  const { source, copy, run, start, sync, expectEqual } = await mirrorScene(SHOP)
  await sync()
  await source.run("UPDATE items SET x = 0 WHERE id = 300")
  const waiting = await run("--verify")
  expect(waiting).toMatchObject({ code: 1, stdout: expect.stringContaining("different [300] in x") })
  expect(waiting.stderr).toContain("no faults of the copy")

  const runner = start()
  await eventually(() => expectEqual("items"))
  const load = await session(source)
  let isRunning = true
  const loading = (async () => {
    for (let id = 1000; isRunning; id++)
      await load.run(`UPDATE items SET price = price + 1 WHERE id = ${200 + (id % 50)};
        INSERT INTO items (id) VALUES (${id}); DELETE FROM items WHERE id = ${id - 3}; SELECT pg_sleep(0.002)`)
  })()
  const flowing = await run("--verify", "--json")
  expect(JSON.parse(flowing.stdout)).toMatchObject([{ outcome: "equal", resource: "public.items" }])

  await copy.run(
    `DELETE FROM items WHERE id = 1; INSERT INTO items (id) VALUES (-1); UPDATE items SET body = '{"a": 1}' WHERE id = 2`,
  )
  const repaired = await run("--verify", "--repair", "--json")
  isRunning = false
  await loading
  const [verdict] = JSON.parse(repaired.stdout)
  expect(faultsOf(verdict)).toEqual(["different [2] body", "extra [-1]", "missing [1]"])
  expect(verdict.counts.inFlight).toBeGreaterThan(0)
  expect(repaired.code).toBe(0)
  await eventually(() => expectEqual("items"))
  expect((await runner.stop()).stderr).not.toContain("error")
})

test("mirror --verify compares a SQLite copy, also without its data directory", async () => {
  const [source, dataDir, path] = [await database(SHOP), directory(), join(directory(), "copy.db")]
  const mirror = (...more) => cli("mirror", source.url, `sqlite:${path}`, ...more)
  await mirror("--data-dir", dataDir, "--until-idle")
  expect(await mirror("--data-dir", dataDir, "--verify")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("300 rows"),
  })
  runSqlite(path, "DELETE FROM items WHERE id <= 12")
  const { code, stdout } = await mirror("--data-dir", directory(), "--verify")
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/12 missing\)(\n {2}missing \[\d+\]){10}\n {2}2 more missing/),
  ])
  expect((await mirror("--repair")).code).toBe(2)
})
