import { join } from "node:path"
import { expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"

const TABLE = "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1), (2)"

function operating(dataDir) {
  const operate = (...args) => cli(...args, "--data-dir", dataDir)
  const tasks = async () => JSON.parse((await operate("status", "--json")).stdout).tasks
  return { operate, tasks, states: async () => (await tasks()).map(({ state }) => state) }
}

test("a running mirror can be watched, paused, resumed and backfilled", async () => {
  const { source, copy, expectEqual } = await mirrorScene(TABLE)
  // Too long a path for a socket of its own.
  const dataDir = join(directory(), "d".repeat(100))
  const { operate, tasks, states } = operating(dataDir)
  const mirror = () => startCli("mirror", source.url, copy.url, "--data-dir", dataDir, "--name", "m")
  let runner = mirror()
  await eventually(() => expectEqual("a"))
  expect((await operate("status")).stdout).toMatch(
    /^task +kind +state +lag +docs\/s +rejects +disk\nmirror\/m\/source +capture +running /,
  )

  expect((await operate("pause", "mirror/m/destination")).stdout).toBe("mirror/m/destination: paused\n")
  await source.run("INSERT INTO a VALUES (3)")
  await eventually(async () => expect((await tasks())[1]).toMatchObject({ state: "paused", lag: { documents: 1 } }))
  await runner.stop()
  expect(await states()).toEqual(["stopped", "paused"])
  runner = mirror()
  await eventually(async () => expect(await states()).toEqual(["running", "paused"]))
  expect(await copy.value("SELECT count(*) FROM a")).toBe("2")
  await operate("resume")
  await eventually(() => expectEqual("a"))

  for (const name of ["mirror/m/destination", "public/a"]) {
    await copy.run("DELETE FROM a WHERE id = 1; INSERT INTO a VALUES (99)")
    expect((await operate("backfill", name)).code).toBe(0)
    await eventually(() => expectEqual("a"))
  }
  expect(await operate("pause", "mirror/m/sorce")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "mirror/m/source"?'),
  })
})

test("after a lost slot, status tells why, and backfill recovers and removes what vanished", async () => {
  const { source, dataDir, run, sync, expectEqual } = await mirrorScene(TABLE)
  const { operate } = operating(dataDir)
  await sync()
  await eventually(() =>
    source.run(
      "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = current_database()",
    ),
  )
  await source.run("DELETE FROM a WHERE id = 1")
  expect((await run("--until-idle")).code).toBe(1)
  expect((await operate("status")).stdout).toMatch(/blocked[\s\S]*it no longer exists[\s\S]*No runner is running/)
  expect((await operate("backfill")).stdout).toMatch(/source: backfilling from the next run on\n$/)
  await sync()
  await expectEqual("a")
})

test("commands on a directory without a pipeline, and bad amounts, are refused", async () => {
  const { operate } = operating(directory())
  for (const command of ["status", "pause"])
    expect((await operate(command)).stderr).toContain("no pipeline has run in this data directory")
  expect(await operate("run", "flow.yaml", "--disk-budget", "lots")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("as in 500MB"),
  })
})
