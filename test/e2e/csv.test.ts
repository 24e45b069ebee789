import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { Effect } from "effect"
import { Collection } from "tailrace"
import { Csv } from "tailrace/csv"
import { expect, test } from "vitest"
import { deleteDestination } from "../../packages/runtime/src/administration.js"
import { cli, startCli } from "../support/cli.js"
import { fileName, filesBelow, rowsIn } from "../support/csv-files.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put, remove, truncate } from "../support/memory-connectors.js"

const notes = Collection.make("notes", {
  schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, note: { type: "string" } } },
  key: ["id"],
})

function scene() {
  const [out, transactions] = [directory(), []]
  const state = {
    out,
    dataDir: directory(),
    run(changes, { binding, ...config } = {}) {
      if (changes.length > 0) transactions.push(changes.map((change) => (change.op ? change : put(notes, change))))
      const task = Csv.materialize("files", { directory: out, ...config, paths: { n: { source: notes, ...binding } } })
      return runUntilIdle(state.dataDir, listCapture([notes], transactions), task)
    },
    ids: () => Object.entries(filesBelow(out)).map(([name, bytes]) => [name, rowsIn(bytes).map(({ id }) => +id)]),
  }
  return state
}

test("files are numbered, end at their size limit, and hold deletions as rows", async () => {
  const { run, out, ids } = scene()
  const config = { prefix: "/p/", maxFileBytes: 100 }
  await run(
    [1, 2, 3].map((id) => ({ id, note: "x".repeat(40) })),
    config,
  )
  await run([], config)
  await run([remove(notes, { id: 2 })], config)
  expect(ids()).toEqual([[1, 2], [3], [2]].map((held, number) => [fileName("p/n", 0, number), held]))
  expect(rowsIn(filesBelow(out)[fileName("p/n", 0, 2)])).toEqual([{ id: "2", note: null, "_meta/op": "d" }])
})

test("a backfill or a truncation begins a new folder", async () => {
  const { run, ids } = scene()
  await run([{ id: 1 }])
  await run([], { binding: { backfill: 5 } })
  await run([truncate(notes)], { binding: { backfill: 5 } })
  expect(ids()).toEqual([
    [fileName("n", 0, 0), [1]],
    [fileName("n", 5, 0), [1]],
    [fileName("n", 6, 0), []],
  ])
})

test("a file that its reader has taken away does not come back", async () => {
  const { run, out, ids } = scene()
  await run([{ id: 1 }])
  rmSync(join(out, fileName("n", 0, 0)))
  await run([{ id: 2 }])
  expect(ids()).toEqual([[fileName("n", 0, 1), [2]]])
})

test.each(["lost", "restored"])("a data directory that was %s is refused until a backfill", async (how) => {
  const files = scene()
  const backup = directory()
  await files.run([{ id: 1 }])
  if (how === "restored") cpSync(files.dataDir, backup, { recursive: true })
  await files.run([{ id: 2 }])
  files.dataDir = backup
  await expect(files.run([{ id: 3 }])).rejects.toThrow(/this data directory did not write it/)
  await expect(files.run([], { compression: "none" })).rejects.toThrow(/this data directory did not write it/)
  await expect(files.run([])).rejects.toThrow(/this data directory did not write it/)
  await files.run([], { binding: { backfill: 1 } })
  expect(files.ids().map(([, held]) => held)).toEqual([[1], [2], [1, 2, 3]])
})

test("another's file is neither replaced nor taken for ours, and a crash's leftovers are removed", async () => {
  const { run, out, ids } = scene()
  const theirs = join(out, fileName("n", 0, 1))
  mkdirSync(dirname(theirs), { recursive: true })
  writeFileSync(theirs, "theirs")
  writeFileSync(join(dirname(theirs), `.${"0".repeat(20)}.csv.gz.x.partial`), "half")
  await expect(run([{ id: 1 }, { id: 2 }], { maxFileBytes: 1 })).rejects.toThrow(/did not write it/)
  await expect(run([])).rejects.toThrow(/did not write it/)
  rmSync(theirs)
  await run([])
  expect(ids().map(([, held]) => held)).toEqual([[1], [2]])
  expect(readdirSync(dirname(theirs))).toHaveLength(2)
})

test("a second task is refused a folder until the first is deleted, which removes no file", async () => {
  const { run, out, ids } = scene()
  await run([{ id: 1 }])
  const task = (name) => Csv.materialize(name, { directory: out, paths: { n: { source: notes, backfill: 1 } } })
  const second = () => runUntilIdle(directory(), listCapture([notes], [[put(notes, { id: 2 })]]), task("second"))
  const remove = (name) => Effect.runPromise(deleteDestination(task(name), false))
  expect(await remove("second")).toEqual([])
  await expect(second()).rejects.toThrow("the task files writes this folder")
  expect(await remove("files")).toEqual([expect.stringContaining("release the folder")])
  await second()
  expect(ids().map(([, held]) => held)).toEqual([[1], [2]])
})

test("of two tasks that start together on one folder, only one writes", async () => {
  const out = directory()
  const task = (name, backfill) => Csv.materialize(name, { directory: out, paths: { n: { source: notes, backfill } } })
  const both = runUntilIdle(directory(), listCapture([notes], [[put(notes, { id: 1 })]]), task("a", 0), task("b", 1))
  await expect(both).rejects.toThrow(/a: .*the task b writes this folder|b: .*the task a writes this folder/)
  expect(Object.keys(filesBelow(out)).length).toBeLessThanOrEqual(1)
})

test("bad options and text that UTF-8 cannot hold are named", async () => {
  await expect(scene().run([], { prefix: "../up" })).rejects.toThrow(/prefix/)
  await expect(scene().run([], { delimiter: "§" })).rejects.toThrow(/one character of one byte/)
  await expect(scene().run([], { nullString: "a,b" })).rejects.toThrow(/nullString/)
  await expect(scene().run([{ id: 4, note: "\ud800" }])).rejects.toThrow(/key \[4\].*surrogate/)
})

test("a catalog's running task makes a file at each interval", async () => {
  const root = directory({
    "in.jsonl": '{"id":1}\n',
    "flow.yaml": `
      collections:
        a/notes: { key: [/id], schema: { type: object, required: [id], properties: { id: { type: integer }, n: { type: string } } } }
      captures:
        a/in:
          endpoint: { connector: { image: source-file, config: { path: in.jsonl } } }
          bindings: [{ resource: {}, target: a/notes }]
      materializations:
        a/out:
          endpoint:
            connector:
              image: materialize-csv
              config: { directory: out, uploadInterval: 50ms, prefix: "", csvConfig: { delimiter: ";", nullString: NULL_ } }
          bindings: [{ resource: { path: notes }, source: a/notes }]`,
  })
  const runner = startCli("run", join(root, "flow.yaml"), "--data-dir", directory())
  const rows = () => Object.values(filesBelow(join(root, "out"))).flatMap((file) => rowsIn(file, { delimiter: ";" }))
  await eventually(() => expect(rows(), runner.output.stderr).toMatchObject([{ id: "1", n: "NULL_" }]))
  writeFileSync(join(root, "in.jsonl"), '{"id":2}\n', { flag: "a" })
  await eventually(() => expect(rows().map(({ id }) => id)).toEqual(["1", "2"]))
})

test("mirror and load write to csv:DIR", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, n numeric); INSERT INTO t VALUES (1, -1.50)")
  const root = directory({ "people.csv": "name,age\nAda,36\nAda,36\n" })
  const out = join(root, "out")
  expect(await cli("mirror", source.url, `csv:${out}`, "--data-dir", directory(), "--until-idle")).toMatchObject({
    code: 0,
  })
  expect((await cli("load", join(root, "people.csv"), `csv:${out}?header=no`)).stderr).toContain(
    "neither true nor false",
  )
  expect(await cli("load", join(root, "people.csv"), `csv:${out}`)).toMatchObject({ code: 0 })
  expect(Object.entries(filesBelow(out)).map(([name, file]) => [name, rowsIn(file)])).toMatchObject([
    [fileName("people", 0, 0), Array(2).fill({ name: "Ada", age: "36" })],
    [fileName("t", 0, 0), [{ id: "1", n: "-1.50" }]],
  ])
  expect(rowsIn(filesBelow(out)[fileName("people", 0, 0)])[0]).not.toHaveProperty(["_meta/file"])
})
