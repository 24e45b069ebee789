import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { isDeepStrictEqual } from "node:util"
import { startTailrace } from "../test/support/command.js"
import { TestDatabase } from "../test/support/database.js"
import { freePort } from "../test/support/ports.js"
import { startPostgres } from "../test/support/postgres-server.js"
import { ROOT } from "./workspaces.js"

const PIPELINE = "examples/shop/pipeline.ts"
const GROUP_BY = "SELECT customer, count(*), sum(cents) FROM orders GROUP BY customer ORDER BY customer"
const REPORT = "SELECT customer, orders, cents FROM spend ORDER BY customer"

const FIRST_ORDERS = "INSERT INTO orders VALUES (1, 1, 1250), (2, 1, 400), (3, 2, 9900), (4, 3, 725)"
const CHANGES = [
  ["Two more orders come in", "INSERT INTO orders VALUES (5, 2, 100), (6, 4, 3000)"],
  ["An order gets a discount", "UPDATE orders SET cents = 7900 WHERE id = 3"],
  ["An order moves to another customer", "UPDATE orders SET customer = 4 WHERE id = 2"],
  ["A customer's only order is cancelled", "DELETE FROM orders WHERE id = 4"],
] as const

/** Waits until the report equals the source's own GROUP BY, and prints it. */
async function show(title: string, statement: string, shop: TestDatabase, reports: TestDatabase): Promise<void> {
  const expected = await shop.rows(GROUP_BY)
  const deadline = Date.now() + 60_000
  let report: typeof expected = []
  while (!isDeepStrictEqual(report, expected)) {
    if (Date.now() > deadline || runner.child.exitCode !== null)
      throw new Error("the report did not come to equal the source")
    await sleep(10)
    report = (await reports.value("SELECT to_regclass('spend')")) === null ? [] : await reports.rows(REPORT)
  }
  console.log(`\n${title}:\n  ${statement}\n`)
  for (const row of [["customer", "orders", "cents"], ...report]) {
    console.log(row.map((cell) => String(cell).padStart(10)).join(""))
  }
}

/** Places, changes and cancels orders until the process is told to stop. */
async function trickle(shop: TestDatabase): Promise<void> {
  let isOpen = true
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      isOpen = false
    })
  }
  for (let id = 100; isOpen; id++) {
    const statements = `INSERT INTO orders VALUES (${id}, 1 + floor(random() * 20), 100 + floor(random() * 9900));
      UPDATE orders SET cents = cents - 50 WHERE id = ${id - 7} AND random() < 0.3;
      DELETE FROM orders WHERE id = ${id - 50} AND random() < 0.2`
    // Ctrl-C reaches the server too, which may then be gone before this loop hears of it.
    await shop
      .run(statements)
      .catch((error: unknown) => sleep(100).then(() => (isOpen ? Promise.reject(error) : undefined)))
    await sleep(40 + 35 * Math.sin(id / 150))
  }
}

console.log(`Starting Postgres, and running ${PIPELINE} on it.`)
const server = await startPostgres()
const dataDir = mkdtempSync(join(tmpdir(), "tailrace-example-"))
const shop = await TestDatabase.create(server.url, "shop")
const reports = await TestDatabase.create(server.url, "reports")
await shop.run(`CREATE TABLE orders (id int PRIMARY KEY, customer int NOT NULL, cents int NOT NULL); ${FIRST_ORDERS}`)
const env = { SOURCE_URL: shop.url, REPORTS_URL: reports.url }
const isWatching = process.argv.includes("--watch")
const admin = isWatching ? ["--admin", `127.0.0.1:${await freePort()}`] : []
const runner = startTailrace(["run", PIPELINE, "--data-dir", dataDir, ...admin], { cwd: ROOT, env })
try {
  await show("The orders that were there already", FIRST_ORDERS, shop, reports)
  for (const [title, statement] of CHANGES) {
    await shop.run(statement)
    await show(title, statement, shop, reports)
  }
  console.log(`\nAfter each step, the report table equalled this query on the source:\n  ${GROUP_BY}`)
  if (isWatching) {
    console.log(`\nOrders go on coming in. The console is at http://${admin[1]}/ until you press Ctrl-C.`)
    await trickle(shop)
  }
} catch (error) {
  console.error(runner.output.stderr)
  throw error
} finally {
  await runner.stop()
  await Promise.all([shop.close(), reports.close()])
  await server.stop()
  rmSync(dataDir, { recursive: true })
}
