import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { parse, stringify } from "yaml"
import { startProcess } from "../support/command.js"
import { filesBelow, rowsIn } from "../support/csv-files.js"
import { database, directory, eventually, spawnTailrace, tailrace } from "../support/fixtures.js"
import { freePort } from "../support/ports.js"
import { searchClient, searchServer } from "../support/search.js"
import { sqliteRows } from "../support/sqlite.js"

// The manual's examples of webhooks and of a catalog, as they stand there, into each destination that it names.

const held = searchServer({ product: "opensearch" })
const search = searchClient(() => held.server.url)

function samples(page, language) {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8")
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, "gm"))].map(([, code]) => code)
}

/** Runs a pipeline, sends it the manual's request, and lets it finish. */
async function deliver(file, textFor, env) {
  const listen = `127.0.0.1:${await freePort()}`
  const options = { cwd: directory({ [file]: textFor(listen) }), env: { TOKEN: "hush", ...env } }
  const running = spawnTailrace(["run", file], options)
  await eventually(() => expect(running.output.stderr).toContain("listening on"))
  const curl = samples("webhooks.md", "sh")[0].replace("127.0.0.1:8080", listen)
  const answer = await startProcess("sh", ["-c", curl], { env: { TOKEN: "hush", no_proxy: "127.0.0.1" } }).exited
  expect(answer.stdout).toBe('{"published":1}')
  await running.stop()
  expect(await tailrace(["run", file, "--until-idle"], options)).toMatchObject({ code: 0 })
  return options.cwd
}

const kindsIn = {
  Sqlite: ({ cwd, file }) => sqliteRows(join(cwd, file), "SELECT kind FROM events").flat(),
  Postgres: async ({ db }) => (await db.rows("SELECT kind FROM events")).flat(),
  Elasticsearch: async ({ index }) => Object.values(await search.sources(index)).map(({ kind }) => kind),
  Csv: ({ cwd }) => Object.values(filesBelow(join(cwd, "out"))).flatMap((file) => rowsIn(file).map(({ kind }) => kind)),
}

test.each(Object.keys(kindsIn))("the first example of webhooks, into %s", async (destination) => {
  const [example, others] = samples("webhooks.md", "ts")
  const db = await database()
  const task = new RegExp(`${destination}\\.materialize.*\\)`).exec(example + others)[0]
  const imports = others.match(/^import .*\n/gm).join("")
  const pipeline = (listen) =>
    imports + example.replace(/Sqlite\.materialize.*\)/, task).replace("{ token:", `{ listen: "${listen}", token:`)
  const cwd = await deliver("pipeline.ts", pipeline, { DATABASE_URL: db.url, SEARCH_URL: held.server.url })
  expect(await kindsIn[destination]({ cwd, db, file: "hooks.db", index: "events" })).toEqual(["paid"])
})

test.each(Object.keys(kindsIn))("the example of a catalog, into %s", async (destination) => {
  const db = await database()
  const catalog = parse(samples("catalogs.md", "yaml")[0])
  const { endpoint, bindings } = catalog.materializations["shop/out"]
  const [config, resource] =
    {
      Postgres: [{ url: db.url }, { table: "events" }],
      Elasticsearch: [{ endpoint: held.server.url }, { index: "catalog" }],
      Csv: [{ directory: "out" }, { path: "events" }],
    }[destination] ?? []
  if (config !== undefined) {
    endpoint.connector = { image: `materialize-${destination.toLowerCase()}`, config }
    bindings[0].resource = resource
  }
  const cwd = await deliver("flow.yaml", (listen) => {
    catalog.captures["shop/hooks"].endpoint.connector.config.listen = listen
    return stringify(catalog)
  })
  expect(await kindsIn[destination]({ cwd, db, file: "shop/out.db", index: "catalog" })).toEqual(["paid"])
})
