import { join } from "node:path"
import { expect, test } from "vitest"
import { directory, eventually, spawnTailrace } from "../support/fixtures.js"
import { runSqlite } from "../support/sqlite-file.js"

const PIPELINE = `
import { Collection, Pipeline } from "tailrace"
import { Http } from "tailrace/http"
import { Sqlite } from "tailrace/sqlite"

const properties = { id: { type: "integer" }, n: { type: "integer", reduce: { strategy: "sum" } } }
const counts = Collection.make("counts", {
  key: ["id"],
  schema: { type: "object", required: ["id"], reduce: { strategy: "merge" }, properties },
})
export default Pipeline.make(
  Http.capture("in", { listen: "127.0.0.1:0", paths: { "/e": { target: counts, idFromHeader: "x-id" } } }),
  Sqlite.materialize("out", { path: "out.db", tables: { counts } }),
)
`

test("SIGKILL under concurrent posts loses no acknowledged request, and counts no retried one twice", async () => {
  const cwd = directory({ "pipeline.ts": PIPELINE })
  const unanswered = []
  let next = 1
  for (const isLast of [false, true]) {
    const runner = spawnTailrace(["run", "pipeline.ts"], { cwd })
    const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+\/e/.exec(runner.output.stderr)[0])
    let acknowledged = 0
    // As a real sender does, it repeats only what it got no 200 for. Each request holds two documents.
    const sender = async () => {
      while (!runner.child.killed && (!isLast || unanswered.length > 0)) {
        const id = unanswered.pop() ?? next++
        const body = JSON.stringify([
          { id, n: 1 },
          { id: 0, n: 1 },
        ])
        const answer = await fetch(url, { method: "POST", body, headers: { "x-id": id } })
          .then((response) => response.json())
          .catch(() => ({}))
        if (answer.published === undefined) unanswered.push(id)
        else if (++acknowledged === 200 && !isLast) runner.child.kill("SIGKILL")
      }
    }
    await Promise.all(Array.from({ length: 32 }, sender))
    if (isLast) break
    await runner.exited
    expect(unanswered.length).toBeGreaterThan(0)
  }
  const rows = (sql) => runSqlite(join(cwd, "out.db"), sql)
  await eventually(() => expect(rows("SELECT count(*), max(n) FROM counts WHERE id > 0")).toEqual([[next - 1, 1]]))
  expect(rows("SELECT n FROM counts WHERE id = 0")).toEqual([[next - 1]])
})
