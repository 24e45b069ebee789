import { spawnSync } from "node:child_process"
import { join } from "node:path"
import { type Browser, chromium } from "playwright-core"
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { installChromium, installPromtool } from "../support/debian.js"
import { directory, eventually } from "../support/fixtures.js"
import { SECRET, watchedShop } from "../support/watched-shop.js"

const SCRIPT = "<script>window.ran = 1</script><img src=x onerror=window.ran=1>"

let browser: Browser
beforeAll(async () => {
  // No name resolves, so that the browser's own services reach nothing.
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
  browser = await chromium.launch({ executablePath: installChromium(), args })
}, 600_000)
afterAll(() => browser.close())

/** Opens the console. The test fails if a script throws, or if the page asks anything of another origin. */
async function open(url: string, options = {}) {
  const page = await browser.newPage(options)
  page.setDefaultTimeout(60_000)
  const faults: Array<string> = []
  page.on("pageerror", ({ message }) => faults.push(message))
  page.on("console", (entry) => entry.text().includes("Content Security Policy") && faults.push(entry.text()))
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()))
  onTestFinished(async () => {
    await page.close()
    expect(faults).toEqual([])
  })
  await page.goto(url)
  const shows = (text: string | RegExp) =>
    eventually(async () => expect(await page.locator("body").innerText()).toMatch(text))
  const follow = (name: string) => page.getByRole("link", { name }).first().click()
  const press = (name: string) => page.getByRole("button", { name, exact: true }).click()
  return { page, shows, follow, press }
}

test("a failing task shows its error and remedy, and can be resumed, paused and backfilled", async () => {
  const { url, source, reports } = await watchedShop()
  const { page, shows, follow, press } = await open(url)
  const leftOf = async (task) => (await page.locator(`.node[title="shop/${task}"]`).boundingBox())?.x ?? Number.NaN
  expect(await leftOf("db")).toBeLessThan(await leftOf("spend"))
  expect(await leftOf("spend")).toBeLessThan(await leftOf("reports"))
  await source.run("INSERT INTO orders VALUES (21, 1, 2000000, 'large')")
  await shows("1 task stopped")
  await follow("shop/reports")
  await shows(/blocked.*violates check constraint "modest"/s)

  await reports.run("ALTER TABLE spend DROP CONSTRAINT modest")
  await press("Resume")
  await eventually(async () => expect(await reports.value("SELECT max(cents) FROM spend")).toBe("2002400"))
  await page.locator("canvas").first().waitFor()
  await press("Pause")
  await shows("paused")
  await press("Resume")
  await reports.run("DELETE FROM spend")
  await press("Backfill")
  await press("Yes, go ahead")
  await eventually(async () => expect(await reports.value("SELECT count(*) FROM spend")).toBe("7"))
})

test("a standing warning turns the headline from green, and stays until it is acknowledged", async () => {
  const { url, source } = await watchedShop()
  const { page, shows, press } = await open(url)
  await source.run('ALTER TABLE orders ADD "<b>tier" int DEFAULT 1')
  await shows(
    /1 warning.*public.orders needs a backfill, since its column <b>tier was added.*tailrace backfill shop\/orders/s,
  )
  await press("Acknowledge")
  await press("Yes, go ahead")
  await eventually(async () => expect(await page.locator("body").innerText()).not.toMatch(/warning/i))
})

test("documents and errors are shown as text, and a reject can be replayed", async () => {
  const { url, source, reports, refusedNotes } = await watchedShop()
  const { page, shows, follow, press } = await open(`${url}/`)
  await follow("shop/orders")
  await shows(/Live tail.*Projections.*Schema/s)
  refusedNotes.add(SCRIPT)
  await source.run(`INSERT INTO orders VALUES (21, 99, 5, '${SCRIPT}')`)
  await shows(SCRIPT)
  await follow("Rejects")
  await shows(`the note <b>${SCRIPT}</b> makes no sense`)
  expect(await page.evaluate("window.ran")).toBeUndefined()
  expect(await page.locator("main script, main img").count()).toBe(0)

  refusedNotes.clear()
  await press("Replay")
  await eventually(async () => expect(await reports.value("SELECT cents FROM spend WHERE customer = 99")).toBe("5"))
  await shows("No rejects")
})

test("triggers, the WAL and the Kafka endpoint have their pages, which fit a narrow screen", async () => {
  const { url, kafka, hook } = await watchedShop()
  const { page, shows } = await open(url, { viewport: { width: 375, height: 700 }, colorScheme: "dark" })
  const pages = {
    triggers: new RegExp(`dbt.*${hook.url}.*delivered`, "s"),
    wal: /shop\/db.*tailrace_/s,
    "task/shop%2Fkafka": new RegExp(`${kafka}.*orders`, "s"),
    "task/shop%2Fdb": /Backfill.*shop\/orders\s+done\s+20/s,
    "collection/shop%2Fspend": "Projections",
    connectors: "For your catalog",
    pipeline: "Longest lag",
  }
  for (const [path, text] of Object.entries(pages)) {
    await page.goto(`${url}/#/${path}`)
    await shows(text)
    expect([path, await page.evaluate("document.documentElement.scrollWidth")]).toEqual([path, 375])
    expect(await page.content()).not.toContain(SECRET)
  }
})

test("the connector form gives a snippet that check accepts", async () => {
  const { url } = await watchedShop()
  const { page, follow, press } = await open(url)
  await follow("Connectors")
  await follow("kafka endpoint")
  const variant = page.getByLabel("variant", { exact: true })
  expect(await variant.evaluate((input) => [...input.list.options].map(({ value }) => value))).toContain("clickhouse")
  await variant.fill("clickhouse")
  await press("Generate")
  const snippet = await page.getByRole("figure", { name: "Catalog snippet" }).locator("pre").innerText()
  expect(snippet).toMatch(/variant: clickhouse\s+config:\s+token: "?[0-9a-f]{48}/)
  const collections = `collections:
  shop/orders: { key: [/id], schema: { type: object, required: [id], properties: { id: { type: integer } } } }\n`
  const root = directory({ "flow.yaml": collections + snippet })
  expect(await cli("check", join(root, "flow.yaml"))).toMatchObject({ code: 0 })
})

test("it asks for the token, works by keyboard, and says when the runner is gone", async () => {
  const { url, runner } = await watchedShop({ adminToken: "opensesame" })
  const { page, shows } = await open(url)
  await page.getByLabel("Admin token").fill("opensesame")
  await page.keyboard.press("Enter")
  await shows("Longest lag")
  await page.locator("main").focus()
  await page.keyboard.press("Tab")
  await page.keyboard.press("Enter")
  await shows("Documents a second")
  await runner.stop()
  await shows("Disconnected")
})

test("promtool accepts the metrics", { timeout: 600_000 }, async () => {
  const promtool = await installPromtool()
  const { url } = await watchedShop()
  const input = await eventually(async () => {
    const metrics = await (await fetch(`${url}/metrics`)).text()
    expect(metrics).toContain("tailrace_source_wal_bytes_per_second")
    return metrics
  })
  const check = (text: string) => spawnSync(promtool, ["check", "metrics"], { input: text, encoding: "utf8" })
  expect(check(input)).toMatchObject({ status: 0, stdout: "", stderr: "" })
  expect(check(input.replace("_total", "_count")).status).not.toBe(0)
})
