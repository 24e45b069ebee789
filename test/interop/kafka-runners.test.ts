import { rmSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { directory, eventually, spawnTailrace, tailrace } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { scaledShop } from "../support/scaled-shop.js"

const broker = useBroker()

/** What a runner last said of its group. */
const standing = ({ output }) => {
  const [, size, shards = ""] = [...output.stderr.matchAll(/one of (\d+) in the group, running ([^"]*)/g)].at(-1) ?? []
  return { size: Number(size), shards }
}

test("three runners outlive a kill with a wiped disk, a freeze and a broker's restart", {
  timeout: 400_000,
}, async () => {
  const [shop, store] = [await scaledShop(), broker.freshStore()]
  const command = (dataDir) => ["run", "pipeline.mjs", "--store", store, "--data-dir", dataDir, "--retention", "2s"]
  const start = (dataDir = join(directory(), "data")) => ({ dataDir, ...spawnTailrace(command(dataDir), shop.options) })
  const runners = [start(), start(), start()]
  const awaitGroup = async (members) => {
    await eventually(() =>
      expect(members.map((each) => standing(each).size)).toEqual(members.map(() => members.length)),
    )
    await shop.awaitFlow()
  }
  const ownerOf = (task) => runners.find((each) => standing(each).shards.includes(task))
  const others = (runner) => runners.filter((each) => each !== runner)
  await awaitGroup(runners)
  expect(runners.map((each) => standing(each).shards.match(/shop\/spend@/g).length)).toEqual([1, 1, 1])

  const killed = ownerOf("shop/db")
  await killed.stop("SIGKILL")
  rmSync(killed.dataDir, { recursive: true })
  await awaitGroup(others(killed))
  runners[runners.indexOf(killed)] = start(killed.dataDir)
  await awaitGroup(runners)

  // A frozen owner keeps its slot at the source, or its open transaction at the destination.
  for (const task of ["shop/db", "shop/reports"]) {
    const frozen = ownerOf(task)
    frozen.child.kill("SIGSTOP")
    await awaitGroup(others(frozen))
    frozen.child.kill("SIGCONT")
    await awaitGroup(runners)
  }

  await broker.restart()
  await awaitGroup(runners)
  await shop.stopLoad()
  await shop.awaitFlow()
  await eventually(() => shop.expectEqual())
  const { tasks } = JSON.parse((await cli("status", "--json", "--store", store)).stdout)
  expect(new Set(tasks.map(({ state }) => state))).toEqual(new Set(["running"]))
  expect(await tailrace(["verify", "pipeline.mjs", "--store", store], shop.options)).toMatchObject({ code: 0 })

  for (const { code } of await Promise.all(runners.map((each) => each.stop()))) expect(code).toBe(0)
  // With no disk at all, from the compacted journals alone, and with a worker.
  await cli("backfill", "shop/reports", "--store", store)
  expect(await tailrace([...command(directory()), "--workers", "2", "--until-idle"], shop.options)).toMatchObject({
    code: 0,
  })
  await shop.expectEqual()
})
