import { Schema } from "effect"
import { chromium } from "playwright-core"
import { Collection } from "tailrace"
import { Http } from "tailrace/http"
import { expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { installChromium } from "../support/debian.js"
import { directory, eventually } from "../support/fixtures.js"
import { startRunning } from "../support/running.js"

const orders = Collection.make("orders", {
  schema: Schema.Struct({ id: Schema.Int, note: Schema.String }),
  key: ["id"],
})

test("the Swagger UI page posts its own example with the token, and asks nothing of another origin", async () => {
  // No name resolves, so that the browser's own services reach nothing.
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
  const browser = await chromium.launch({ executablePath: installChromium(), args })
  onTestFinished(() => browser.close())
  const dataDir = directory()
  const paths = { "/orders/{shop}": orders, "/any": Http.collection("any") }
  const { logs } = startRunning(dataDir, Http.capture("in", { listen: "0", token: "hush", paths }))
  const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(logs.join())[0])

  const [page, faults] = [await browser.newPage(), []]
  page.setDefaultTimeout(60_000)
  page.on("pageerror", ({ message }) => faults.push(message))
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()))
  await page.goto(url)
  await page.locator(".auth-wrapper .authorize").click()
  await page.locator(".modal-ux input").fill("hush")
  await page.locator(".modal-ux .authorize").click()
  await page.locator(".modal-ux .btn-done").click()
  for (const [index, name] of ["orders", "any"].entries()) {
    const operation = page.locator(".opblock-post").nth(index)
    await operation.locator(".opblock-summary-control").click()
    await operation.getByRole("button", { name: "Try it out" }).click()
    if (name === "orders") await operation.getByPlaceholder("shop").fill("north")
    await operation.getByRole("button", { name: "Execute" }).click()
    expect(await operation.locator(".live-responses-table").innerText()).toMatch(/200.*"published": 1/s)
    expect((await cli("read", name, "--data-dir", dataDir)).stdout.trim().split("\n")).toEqual([
      expect.stringMatching(/^\{/),
    ])
  }
  expect([await page.locator(".errors-wrapper").count(), faults]).toEqual([0, []])
}, 600_000)
