import { cpSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { ROOT } from "../../scripts/workspaces.js"
import { cli } from "../support/cli.js"
import { startProcess } from "../support/command.js"
import { directory } from "../support/fixtures.js"
import { sqliteRows } from "../support/sqlite.js"

const CATALOGS = {
  "starter-catalog": [
    "SELECT customer, orders, cents FROM spend ORDER BY 1",
    [
      ["north", 2, 11150],
      ["south", 1, 400],
    ],
  ],
  "bank-catalog": [
    "SELECT id, verdict FROM outcomes ORDER BY 1",
    [
      [1, "approved"],
      [2, "declined"],
    ],
  ],
  "clicks-catalog": [
    `SELECT browser, "screen/width", (SELECT clicks FROM pages WHERE path = '/boots') FROM site_clicks ORDER BY id LIMIT 2`,
    [
      ["firefox", null, 2],
      [null, 390, 2],
    ],
  ],
}

test("every example is run by a test", () => {
  // `starter` is what `tailrace init` writes, and is run where that is tested.
  expect(readdirSync(join(ROOT, "examples")).sort()).toEqual([...Object.keys(CATALOGS), "shop", "starter"].sort())
})

test.each(Object.entries(CATALOGS))("%s passes its tests, and runs", async (name, [query, rows]) => {
  const root = directory()
  cpSync(join(ROOT, "examples", name), root, {
    recursive: true,
    filter: (path) => !/\.db|\.tailrace/.test(path.slice(ROOT.length)),
  })
  const catalog = join(root, "flow.yaml")
  expect(await cli("test", catalog)).toMatchObject({ code: 0, stderr: "" })
  expect(await cli("run", catalog, "--until-idle", "--data-dir", join(root, "data"))).toMatchObject({ code: 0 })
  expect(sqliteRows(join(root, "reports.db"), query)).toEqual(rows)
})

test("shop, which `npm start` runs, ends equal to its source", async () => {
  const outcome = await startProcess(process.execPath, ["--import", "tsx", "scripts/start.ts"], { cwd: ROOT }).exited
  expect(outcome).toMatchObject({ code: 0, stdout: expect.stringContaining("the report table equalled this query") })
})
