import { join } from "node:path"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory, eventually, spawnTailrace, tailrace } from "../support/fixtures.js"
import { scaledShop } from "../support/scaled-shop.js"

const pidsIn = ({ output }) => [...output.stderr.matchAll(/is running as process (\d+)/g)].map(([, pid]) => Number(pid))
const isAlive = (pid) => {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

test("workers share the shards under one admin API, and one that is killed is replaced with nothing lost", async () => {
  const shop = await scaledShop()
  const run = ["run", "pipeline.mjs", "--workers", "2", "--retention", "1s"]
  const runner = spawnTailrace(run, shop.options)
  const ask = async (...args) => (await cli(...args, "--data-dir", join(shop.options.cwd, ".tailrace"))).stdout
  const states = async () => JSON.parse(await ask("status", "--json")).tasks.map(({ state }) => state)
  await shop.awaitFlow()

  process.kill(pidsIn(runner)[0], "SIGKILL")
  await eventually(() => expect(pidsIn(runner)).toHaveLength(2))
  expect(runner.output.stderr).toContain("worker 1 is started again: it was ended by SIGKILL")
  await shop.awaitFlow()

  await ask("pause")
  expect(new Set(await states())).toEqual(new Set(["paused"]))
  await ask("resume")
  await ask("backfill", "shop/reports")
  await shop.awaitFlow()
  expect(new Set(await states())).toEqual(new Set(["running"]))

  runner.child.kill("SIGKILL")
  await runner.exited
  await eventually(() => expect(pidsIn(runner).filter(isAlive)).toEqual([]))
  await shop.stopLoad()
  expect(await tailrace([...run, "--until-idle"], shop.options)).toMatchObject({ code: 0 })
  await shop.expectEqual()
})

test("a mirror runs on two workers, and a fault in the other process ends the run with its remedy", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1), (2, 2)")
  const copy = await database()
  const mirror = ["mirror", source.url, copy.url, "--data-dir", directory(), "--workers", "2", "--until-idle"]
  expect(await cli(...mirror)).toMatchObject({ code: 0, stderr: expect.stringContaining("worker 1 is running") })
  expect(await copy.digest("t")).toBe(await source.digest("t"))

  await copy.run("ALTER TABLE t ADD CONSTRAINT small CHECK (n < 10)")
  await source.run("INSERT INTO t VALUES (3, 30)")
  expect(await cli(...mirror)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: .*\/destination: .*small/),
  })
})
