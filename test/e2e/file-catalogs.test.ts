import { join } from "node:path"
import { expect, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { serveOnLoopback } from "../support/running.js"
import { runSqlite } from "../support/sqlite-file.js"

function catalog(image, config, resource, key) {
  const meta = {
    type: "object",
    required: [key],
    properties: { [key]: { type: key === "offset" ? "integer" : "string" } },
  }
  const schema = { type: "object", required: ["_meta"], properties: { _meta: meta, name: { type: "string" } } }
  const endpoint = (image, config) => ({ connector: { image, config } })
  const root = directory({
    "flow.json": JSON.stringify({
      collections: { "a/rows": { schema, key: [`/_meta/${key}`] } },
      captures: { "a/in": { endpoint: endpoint(image, config), bindings: [{ resource, target: "a/rows" }] } },
      materializations: {
        "a/out": {
          endpoint: endpoint("materialize-sqlite", { path: "out.db" }),
          bindings: [{ resource: {}, source: "a/rows" }],
        },
      },
    }),
  })
  return {
    run: ["run", join(root, "flow.json"), "--data-dir", join(root, "data")],
    names: () => runSqlite(join(root, "out.db"), "SELECT name FROM rows").flat(),
  }
}

test("a URL is captured as Flow spells it", async () => {
  const url = await serveOnLoopback(({ headers }, response) => response.end(`1^${headers["x-name"]}\n`))
  const parser = {
    compression: null,
    format: { type: "csv", config: { delimiter: "^", headers: ["id", "name"], lineEnding: null } },
  }
  const config = {
    url,
    parser,
    headers: { items: [{ key: "X-Name", value: "Ann" }] },
    credentials: { user: "", password: "" },
  }
  const { run, names } = catalog("source-http-file:dev", config, { stream: "rows" }, "offset")
  expect(await cli(...run, "--until-idle")).toMatchObject({ code: 0 })
  expect(names()).toEqual(["Ann"])
})

test("a sheet is captured as Flow spells it", async () => {
  const rowData = ["name", "Ann"].map((stringValue) => ({ values: [{ effectiveValue: { stringValue } }] }))
  const answer = { access_token: "t", sheets: [{ properties: { title: "People" }, data: [{ rowData }] }] }
  const endpoint = await serveOnLoopback((_, response) => response.end(JSON.stringify(answer)))
  const credentials = { auth_type: "Client", client_id: "c", client_secret: "s", refresh_token: "r" }
  const config = { spreadsheet_url: "abc", endpoint, tokenEndpoint: endpoint, credentials }
  const { run, names } = catalog("source-google-sheets:dev", config, { name: "People" }, "offset")
  expect(await cli(...run, "--until-idle")).toMatchObject({ code: 0 })
  expect(names()).toEqual(["Ann"])
})

test("webhooks are captured as Flow spells them", async () => {
  const config = { listen: "127.0.0.1:0", require_auth_token: "hush", paths: null }
  const { run, names } = catalog(
    "source-http-ingest:dev",
    config,
    { idFromHeader: null, path: null, stream: "webhook-data" },
    "webhookId",
  )
  const { output } = startCli(...run)
  const url = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stderr)[0])
  const post = async (path, name, token) =>
    (
      await fetch(url + path, {
        method: "POST",
        body: JSON.stringify({ name }),
        headers: { authorization: `Bearer ${token}` },
      })
    ).status
  expect([
    await post("/webhook-data", "a", "hush"),
    await post("/a/rows", "b", "hush"),
    await post("/a/rows", "c", "x"),
  ]).toEqual([200, 200, 401])
  await eventually(() => expect(names().sort()).toEqual(["a", "b"]))
})
