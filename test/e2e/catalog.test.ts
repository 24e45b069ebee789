import { once } from "node:events"
import { createServer } from "node:http"
import { join, relative } from "node:path"
import { Flow } from "tailrace/flow"
import { expect, onTestFinished, test, vi } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory, tailrace } from "../support/fixtures.js"
import { sqliteRows } from "../support/sqlite.js"

/** Runs a command on `flow.yaml` among the files, and takes their folder out of its messages. */
async function command(name, files, ...more) {
  const root = directory(files)
  const { code, stdout, stderr } = await cli(name, join(root, "flow.yaml"), ...more)
  return { code, text: (stdout + stderr).replaceAll(`${relative(".", root)}/`, "") }
}

const ORDERS = `collections:
  shop/orders:
    schema:
      type: object
      required: [id]
      properties: { id: { type: integer }, name: { type: string } }
    key: [/id]
`

test("check reports every fault at once, each with its file, line and likely spelling", async () => {
  const { code, text } = await command("check", {
    "orders.yaml": ORDERS,
    "flow.yaml": `import: [orders.yaml, gone.yaml]
colections: {}
collections:
  shop/keyless:
    schema: { type: object, properties: { customer: { type: string } } }
    key: [/custmer]
  shop/sums:
    schema:
      type: object
      reduce: { strategy: merge }
      properties:
        id: { type: integer }
        name: { type: boolean, reduce: { strategy: sum } }
    key: [/id]
  shop/mixed:
    schema: orders.yaml#/collections/shop~1orders/schema
    key: [/id]
    derive:
      using: { sqlite: {} }
      transforms:
        - { name: byId, source: shop/orders, shuffle: { key: [/id] }, lambda: SELECT $id; }
        - { name: byName, source: shop/orders, shuffle: { key: [/name] }, lambda: SELECT $id; }
        - { name: lost, source: shop/ordrs, shuffle: any, readDelay: soon, lambda: SELECT $id; }
captures:
  shop/db:
    interval: 5m
    endpoint: { connector: { image: "ghcr.io/estuary/source-postgress:dev", config: {} } }
    bindings: []
materializations:
  shop/out:
    endpoint:
      connector:
        image: materialize-sqlite
        config:
          paht: out.db
    bindings:
      - source: shop/orders
        resource: { table: orders }
        fields: { exclude: [nmae] }
tests:
  shop/test:
    - ingest: { collection: shop/orders, documents: [{ id: one }] }
    - verify: { collection: shop/orders, documents: [{ id: 2 }, { id: 1 }] }
`,
  })
  expect(code).toBe(2)
  expect(text).toMatchInlineSnapshot(`
    "warning: shop/db: flow.yaml:26: interval has no effect: a connector that polls has its own schedule
    error: flow.yaml:2: "colections" is not a known field
      Did you mean "collections"?
    flow.yaml:1: gone.yaml cannot be read: there is no such file
      A path is relative to the file that it stands in.
    shop/mixed: flow.yaml:23: "soon" is not a duration
      Write it as in 90s, 5m or 1h30m.
    shop/mixed: flow.yaml:23: there is no collection shop/ordrs
      Did you mean "shop/orders"?
    shop/db: flow.yaml:27: there is no connector source-postgress for this kind of task
      Did you mean "source-postgres"?
    shop/test: flow.yaml:42: /id must be integer, but is "one"
      Correct the document, or the schema of shop/orders.
    shop/test: flow.yaml:43: the expected documents are not in key order
      Sort them by the collection's key.
    shop/keyless: flow.yaml:6: key.0: /custmer is not in the schema
      Did you mean "/customer"?
    shop/sums: flow.yaml:13: schema.properties.name: /name is reduced by sum, but allows boolean
      Allow only numbers, or strings with the format integer or number there.
    shop/mixed: flow.yaml:22: transforms.byName.shuffle: the shuffle key is [string], but that of transform byId is [integer]
      Shuffle every transform by keys of the same types.
    shop/out: flow.yaml:39: bindings.0.fields: shop/orders has no field "nmae"
      Did you mean "name"?
    shop/out: flow.yaml:35: config.paht: this is not a known option
      Did you mean "path"?
    "
  `)
})

test.each([
  ["a: 1\nb: [1,\nc: }\n", "flow.yaml:3: "],
  ["collections:\n\ta: 1\n", "flow.yaml:2: Tabs are not allowed"],
  ["collections: {}\ncollections: {}\n", "flow.yaml:2: Map keys must be unique"],
  ["", "the catalog is empty"],
  ["- 1\n", "must be a mapping"],
])("broken YAML %j is named with its line", async (content, message) => {
  expect(await command("check", { "flow.yaml": content })).toEqual({ code: 2, text: expect.stringContaining(message) })
})

test("a module that does not compile is named with its line", async () => {
  const derived = `${ORDERS}    derive: { using: { typescript: { module: m.ts } }, transforms: [] }\n`
  expect((await command("check", { "flow.yaml": derived, "m.ts": "\nexport class {" })).text).toContain(
    "shop/orders: m.ts:2: ",
  )
})

test("schemas come from files and URLs, through anchors, aliases and circular imports, with exact numbers", async () => {
  const server = createServer((_, response) => response.end('{"$defs": {"id": {"$anchor": "id", "type": "integer"}}}'))
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => void server.close())
  const root = directory({
    "flow.yaml": Buffer.from(
      "\ufeffimport: [parts/more.json]\r\ncollections:\r\n  a: &same { schema: 'parts/s.yaml#/$defs/row', key: [/id] }\r\n  b: { <<: *same }\r\n",
      "utf16le",
    ),
    "parts/more.json":
      '{"import": ["../flow.yaml"], "collections": {"c": {"schema": {"$ref": "s.yaml#/$defs/row"}, "key": ["/id"]}}}',
    "parts/s.yaml": `$defs:
      row:
        type: object
        properties:
          id: { $ref: "http://127.0.0.1:${server.address().port}/ids.json#id" }
          $ref: { default: { $ref: nowhere, n: 9007199254740993 } }`,
  })
  const { collections } = await Flow.load(join(root, "flow.yaml"))
  expect(collections.map(({ name }) => name).sort()).toEqual(["a", "b", "c"])
  for (const { writeSchema } of collections) {
    expect(writeSchema.check({ id: "x" })?.message).toBe('/id must be integer, but is "x"')
    expect(writeSchema.shape.properties.get("$ref").facts.default).toEqual({ $ref: "nowhere", n: 9007199254740993n })
  }
})

test("test prints the difference and exits with 1, and needs no connector's secrets", async () => {
  const { code, text } = await command("test", {
    "expected.json": '[{"id": 1, "name": "b"}]',
    "flow.yaml": `${ORDERS}materializations:
  shop/out:
    endpoint: { connector: { image: materialize-postgres, config: { url: "\${TAILRACE_UNSET}" } } }
tests:
  shop/right: [verify: { collection: shop/orders, documents: [] }]
  shop/wrong:
    - ingest: { collection: shop/orders, documents: [{ id: 1, name: a }] }
    - verify: { collection: shop/orders, documents: expected.json, description: the name stays }
`,
  })
  expect(code).toBe(1)
  expect(text).toMatchInlineSnapshot(`
    "ok    shop/right
    FAIL  shop/wrong
          step 2, verify shop/orders (flow.yaml:15, the name stays)
            document 1, key [1]:
              /name: expected "b", found "a"
    1 passed, 1 failed
    "
  `)
})

test("a Postgres catalog in Flow's spelling keeps Flow's defaults", async () => {
  const source = await database(
    "CREATE TABLE orders (id int PRIMARY KEY, name text); INSERT INTO orders VALUES (1, 'a'), (2, 'b')",
  )
  const reports = await database()
  const config = ({ url }) => {
    const { host, pathname, username } = new URL(url)
    return `{ address: "${host}", database: ${pathname.slice(1)}, user: ${username}, password: "\${SHOP_PASSWORD}" }`
  }
  vi.stubEnv("SHOP_PASSWORD", new URL(source.url).password).stubEnv("PREFIX", "shop")
  onTestFinished(() => void vi.unstubAllEnvs())
  const root = directory({
    "flow.yaml": `${ORDERS}captures:
  \${PREFIX}/db:
    endpoint: { connector: { image: "ghcr.io/estuary/source-postgres:dev", config: ${config(source)} } }
    bindings: [{ resource: { stream: orders, namespace: public, syncMode: incremental }, target: "\${PREFIX}/orders" }]
materializations:
  shop/reports:
    endpoint: { connector: { image: "ghcr.io/estuary/materialize-postgres:v5", config: ${config(reports)} } }
    source: { capture: shop/db, targetNaming: prefixSchema }
`,
  })
  const run = async () =>
    expect(await cli("run", join(root, "flow.yaml"), "--until-idle", "--data-dir", join(root, "data"))).toMatchObject({
      code: 0,
    })
  await run()
  await source.run("DELETE FROM orders WHERE id = 2")
  await run()
  const rows = `SELECT id, name, "_meta/op", flow_document->>'name', flow_published_at > now() - interval '1 hour' FROM shop_orders ORDER BY id`
  expect(await reports.rows(rows)).toEqual([
    ["1", "a", "c", "a", "t"],
    ["2", "b", "d", "b", "t"],
  ])
})

test("init writes a project that does what it says, and overwrites nothing", async () => {
  const cwd = directory()
  const { stdout } = await cli("init", cwd)
  const outcomes = []
  for (const [, step] of stdout.matchAll(/^ {2}(?:npx )?tailrace (.*)$/gm))
    outcomes.push(await tailrace(step.split(" "), { cwd }))
  expect(outcomes.map(({ code }) => code)).toEqual([0, 0, 0])
  expect(outcomes[2].stdout).toBe(
    '{"customer":"north","orders":2,"cents":11150}\n{"customer":"south","orders":1,"cents":400}\n',
  )
  expect(await cli("init", cwd)).toMatchObject({ code: 2, stderr: expect.stringContaining("this file exists already") })
})

test("a field that is only inferred may be excluded or included", async () => {
  const root = directory({
    "events.jsonl": '{"id": 1, "name": "a", "Name": "b", "other": 1}\n',
    "flow.yaml": `collections:
  events:
    writeSchema: { type: object, required: [id], properties: { id: { type: integer } } }
    readSchema: { allOf: [$ref: flow://write-schema, $ref: flow://inferred-schema] }
    key: [/id]
captures:
  files:
    endpoint: { connector: { image: source-file, config: { path: events.jsonl } } }
    bindings: [{ resource: {}, target: events }]
materializations:
  out:
    endpoint: { connector: { image: materialize-sqlite, config: { path: out.db } } }
    bindings:
      - { resource: { table: most }, source: events, fields: { exclude: [Name] } }
      - { resource: { table: few }, source: events, fields: { recommended: false, include: { name: {} } } }
`,
  })
  const outcome = await cli("run", join(root, "flow.yaml"), "--until-idle", "--data-dir", join(root, "data"))
  expect(outcome).toMatchObject({ code: 0 })
  const rows = sqliteRows(join(root, "out.db"), "SELECT most.name, other, few.name FROM most, few")
  expect(rows).toEqual([["a", 1, "a"]])
})
