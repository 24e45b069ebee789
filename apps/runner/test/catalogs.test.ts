import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { Flow } from "tailrace/flow"
import { describe, expect, test } from "vitest"
import { decodeConfig } from "../../../packages/pipeline/src/config.js"
import { cli } from "../../../test/support/cli.js"
import { directory } from "../../../test/support/fixtures.js"
import { sqliteRows } from "../../../test/support/sqlite.js"

// Catalogs as Flow's discovery and flowctl write them.

const BIRD = { type: "object", required: ["id"], properties: { id: { type: "integer" } } }
const BIRDS = { "zoo/birds": { key: ["/id"], schema: BIRD } }
const DATABASE = { address: "127.0.0.1:1", user: "keeper", password: "x", database: "zoo" }
const TABLE = { namespace: "public", stream: "birds" }

const endpoint = (image, config = {}) => ({ connector: { image: `ghcr.io/estuary/${image}:dev`, config } })
const lines = (documents) => documents.map((document) => `${JSON.stringify(document)}\n`).join("")
const fromFile = {
  "zoo/in": {
    endpoint: endpoint("source-file", { path: "in.jsonl" }),
    bindings: [{ resource: {}, target: "zoo/birds" }],
  },
}
const toSqlite = (fields) => ({
  "zoo/out": {
    endpoint: endpoint("materialize-sqlite"),
    bindings: [{ resource: { table: "birds" }, source: "zoo/birds", fields }],
  },
})

function project(catalog, files = {}) {
  const root = directory({ "flow.yaml": typeof catalog === "string" ? catalog : JSON.stringify(catalog), ...files })
  const command = async (name, ...more) => {
    const { code, stdout, stderr } = await cli(name, join(root, "flow.yaml"), ...more)
    return { code, text: stdout + stderr }
  }
  const run = async (documents) => {
    writeFileSync(join(root, "in.jsonl"), lines(documents))
    expect(await command("run", "--until-idle", "--data-dir", join(root, "data"))).toMatchObject({ code: 0 })
  }
  const query = (sql) => sqliteRows(join(root, "zoo/out.db"), sql)
  return { root, command, run, query, load: () => Flow.load(join(root, "flow.yaml")) }
}

function withTask(image, config, resource, more = {}) {
  const [section, side] = image.startsWith("source") ? ["captures", "target"] : ["materializations", "source"]
  const task = { endpoint: endpoint(image, config), bindings: [{ resource, [side]: "zoo/birds" }], ...more }
  return { collections: BIRDS, [section]: { "zoo/task": task } }
}

describe("schemas", () => {
  const [CONNECTOR, INFERRED, RELAXED] = ["connector", "inferred", "relaxed-write"].map(
    (name) => `flow://${name}-schema`,
  )
  const bird = { ...BIRD, properties: { ...BIRD.properties, name: { $ref: "#name" }, grams: { type: "number" } } }
  const name = { $anchor: "name", type: "string" }
  const writeSchema = { $defs: { [CONNECTOR]: { $id: CONNECTOR, ...bird, $defs: { name } } }, $ref: CONNECTOR }
  const readSchema = {
    $defs: {
      [INFERRED]: {
        $id: INFERRED,
        properties: { _meta: { required: ["inferredSchemaIsNotAvailable"] } },
        required: ["_meta"],
      },
      [RELAXED]: { $id: RELAXED, $defs: { bird }, $ref: "#/$defs/bird" },
    },
    allOf: [{ $ref: RELAXED }, { $ref: INFERRED }],
  }

  test.each([
    ["inline", { writeSchema, readSchema }],
    ["in files", { writeSchema: "write.json", readSchema: "read.json" }],
  ])("as discovery writes them, %s, give typed columns before the first document and after", async (_, schemas) => {
    const { run, query } = project(
      { collections: { "zoo/birds": { key: ["/id"], ...schemas } }, captures: fromFile, materializations: toSqlite() },
      { "write.json": JSON.stringify(writeSchema), "read.json": JSON.stringify(readSchema) },
    )
    const columns = `SELECT name, type, pk FROM pragma_table_info('birds') WHERE name NOT GLOB '*_*'`
    await run([])
    expect(query(columns)).toEqual([
      ["id", "INTEGER", 1],
      ["name", "TEXT", 0],
      ["grams", "", 0],
    ])
    await run([{ id: 1, name: "owl", grams: 2, ring: true }])
    expect(query("SELECT id, name, grams, ring FROM birds")).toEqual([[1, "owl", 2, 1]])
  })

  test("a column for an untyped field stays filled once inference sees an object there", async () => {
    const untyped = { ...BIRD, properties: { ...BIRD.properties, tags: {} } }
    const read = { allOf: [{ $ref: "flow://write-schema" }, { $ref: INFERRED }] }
    const { run, query } = project({
      collections: { "zoo/birds": { key: ["/id"], writeSchema: untyped, readSchema: read } },
      captures: fromFile,
      materializations: toSqlite(),
    })
    await run([{ id: 1, tags: { wing: "red" } }])
    expect(query('SELECT tags, "tags/wing" FROM birds')).toEqual([['{"wing":"red"}', "red"]])
  })

  test("a flow:// id that nothing defines is named", async () => {
    const { text } = await project({ collections: { c: { key: ["/id"], schema: { $ref: CONNECTOR } } } }).command(
      "check",
    )
    expect(text).toContain("flow.yaml:1: no schema has the $id flow://connector-schema")
  })

  test("definitions that refer to each other in circles are followed as far as memory allows", async () => {
    const links = (from) => [1, 2, 3, 4, 5, 6, 7].map((to) => [`to${to}`, { $ref: `#/$defs/d${(from * 3 + to) % 40}` }])
    const definition = (at) => [
      `d${at}`,
      { ...BIRD, properties: { ...BIRD.properties, ...Object.fromEntries(links(at)) } },
    ]
    const schema = {
      $defs: Object.fromEntries(Array.from({ length: 40 }, (_, at) => definition(at))),
      $ref: "#/$defs/d0",
    }
    const { collections } = await project({ collections: { c: { key: ["/id"], schema } } }).load()
    expect(collections[0].projections.map(({ field }) => field)).toContain("to1/to2/id")
  })
})

describe("connectors", () => {
  test.each([
    ["source-amazon-rds-postgres", DATABASE, TABLE, "source-postgres"],
    ["source-alloydb", DATABASE, TABLE, "source-postgres"],
    ["source-supabase-postgres-batch", DATABASE, { name: "b", table: "b" }, "source-postgres-batch"],
    ["materialize-timescaledb", DATABASE, { table: "b" }, "materialize-postgres"],
    ["materialize-google-cloud-sql-postgres", DATABASE, { table: "b" }, "materialize-postgres"],
    ["materialize-opensearch", { endpoint: "http://127.0.0.1:1" }, {}, "materialize-elasticsearch"],
  ])("%s is known", async (image, config, resource, ours) => {
    expect((await project(withTask(image, config, resource)).load()).tasks[0].connector.name).toBe(ours)
  })

  test("Flow's tunnel becomes the connector's", async () => {
    const sshForwarding = { sshEndpoint: "ssh://keeper@127.0.0.1:2", privateKey: "key" }
    const catalog = withTask("source-postgres", { ...DATABASE, networkTunnel: { sshForwarding } }, TABLE)
    const [{ connector, config }] = (await project(catalog).load()).tasks
    expect(Effect.runSync(decodeConfig(connector.config, config)).tunnel.endpoint).toBe(sshForwarding.sshEndpoint)
  })

  const postgres = (config, resource = {}) =>
    withTask("source-postgres", { ...DATABASE, ...config }, { ...TABLE, ...resource })
  const file = (parser) => withTask("source-http-file", { url: "http://127.0.0.1:1/birds", parser }, {})
  const derive = (using) => ({ collections: { c: { key: ["/id"], schema: BIRD, derive: { using, transforms: [] } } } })

  test.each([
    [0, "rediscovery_interval has no effect", postgres({ advanced: { rediscovery_interval: "15m" } })],
    [0, "discoveryFilters has no effect", postgres({ discoveryFilters: { include_schemas: ["public"] } })],
    [0, "valid:", postgres({ advanced: { min_backfill_xid: "" }, credentials: { auth_type: "UserPassword" } })],
    [0, "syncSchedule has no effect", withTask("materialize-sqlite", { syncSchedule: { syncFrequency: "5m" } }, {})],
    [
      2,
      "advanced.min_backfill_xid is not supported: a backfill reads",
      postgres({ advanced: { min_backfill_xid: "7" } }),
    ],
    [
      2,
      "credentials.auth_type: AWSIAM is not supported",
      postgres({ credentials: { auth_type: "AWSIAM", aws_region: "x" } }),
    ],
    [2, "syncMode: full_refresh is not supported", postgres({}, { syncMode: "full_refresh" })],
    [
      2,
      'advanced.slotname is not a known option\n  Did you mean "advanced.slotName"?',
      postgres({ advanced: { slotname: "s" } }),
    ],
    [2, 'Did you mean "hardDelete"?', withTask("materialize-sqlite", { hardDelte: true }, {})],
    [2, "parser.compression: zip is not supported: only gzip", file({ compression: "zip" })],
    [2, "parser.format.type: avro is not supported", file({ format: { type: "avro" } })],
    [2, "python is not supported: Tailrace runs no Python", derive({ python: { module: "m.py" } })],
  ])("check exits with %i and says %j", async (code, message, catalog) => {
    const outcome = await project(catalog).command("check")
    expect(outcome).toEqual({ code, text: expect.stringContaining(message) })
    if (!/known|Did you/.test(message)) expect(outcome.text).not.toContain("not a known")
  })

  test("a missing one blocks no test, and nothing at all if its task is disabled", async () => {
    const step = { collection: "zoo/birds", documents: [{ id: 1 }] }
    const tests = { "zoo/test": [{ ingest: step }, { verify: step }] }
    const enabled = project({ ...withTask("source-mysql", {}, {}), tests })
    const disabled = project({ ...withTask("source-mysql", {}, {}, { shards: { disable: true } }), tests })
    const outcomes = [await enabled.command("test"), await enabled.command("check"), await disabled.command("check")]
    expect(outcomes.map(({ code }) => code)).toEqual([0, 2, 0])
  })
})

describe("a TypeScript module", () => {
  const transforms = [{ name: "tally", source: "zoo/birds", shuffle: "any" }]
  const counted = { key: ["/id"], schema: BIRD, derive: { using: { typescript: { module: "count.ts" } }, transforms } }
  const catalog = { collections: { ...BIRDS, "zoo/count": counted }, captures: fromFile }

  test.each([
    ["{ updated: { seen: this.seen, kept: 1 } }", { seen: 3, kept: 1 }],
    [
      "{ updated: this.seen < 3 ? { seen: this.seen, kept: 1, gone: 1 } : { seen: 3, gone: null }, mergePatch: true }",
      { seen: 3, kept: 1 },
    ],
  ])("keeps the state that startCommit gives: %s", async (state, expected) => {
    const module = `export class Derivation {
      constructor(readonly open: any, public seen = open.state.seen ?? 0) {}
      tally() { return [{ id: ++this.seen, recovered: this.open.state }] }
      startCommit() { return { state: ${state} } }
    }`
    const { run, root } = project(catalog, { "count.ts": module })
    for (const count of [2, 3, 4]) await run([1, 2, 3, 4].slice(0, count).map((id) => ({ id })))
    const { stdout } = await cli("read", "zoo/count", "--data-dir", join(root, "data"))
    expect(JSON.parse(stdout.trim().split("\n").at(-1))).toMatchObject({ id: 4, recovered: expected })
    expect(stdout.trim().split("\n").at(-1)).not.toContain("gone")
  })

  test("may not import by URL, which check reports", async () => {
    const module = 'import { same } from "http://127.0.0.1:1/same.ts"\nexport class Derivation { tally = same }'
    expect(await project(catalog, { "count.ts": module }).command("check")).toEqual({
      code: 2,
      text: expect.stringContaining("count.ts:1: http://127.0.0.1:1/same.ts cannot be imported"),
    })
  })
})

describe("text that was copied from a web page", () => {
  const text =
    "collections:\n  c:\n    key:\n      - /id\n    schema:\n      title: a:\u00a0b\n      required: [id]\n      properties: { id: { type: integer } }\n"

  test.each([
    ["after colons", /: (?!a)/g, ":\u00a0"],
    ["after a dash", "- ", "-\u00a0"],
    ["as indentation", /(?<=^ *) /gm, "\u00a0"],
  ])("may have no-break spaces %s, and keeps those in its values", async (_, pattern, replacement) => {
    const [{ key, writeSchema }] = (await project(text.replace(pattern, replacement)).load()).collections
    expect([key, writeSchema.json]).toEqual([
      ["/id"],
      { title: "a:\u00a0b", required: ["id"], properties: { id: { type: "integer" } } },
    ])
  })

  test.each([
    [text.replace("key:", "key\u200b:"), "flow.yaml:3, which has an invisible character (U+200B)"],
    [`\`\`\`yaml\n${text}\`\`\`\n`, "flow.yaml:1: the line is a Markdown fence"],
  ])("has its other faults named: %#", async (content, message) => {
    expect(await project(content).command("check")).toEqual({ code: 2, text: expect.stringContaining(message) })
  })
})

describe("fields.groupBy", () => {
  const properties = {
    ...BIRD.properties,
    kind: { type: "string" },
    eggs: { type: "integer", reduce: { strategy: "sum" } },
  }
  const schema = { ...BIRD, properties, reduce: { strategy: "merge" } }
  const collections = { "zoo/birds": { key: ["/id"], schema, projections: { species: "/kind" } } }

  test("keys the table, and reduces the documents of each group", async () => {
    const { run, query } = project({
      collections,
      captures: fromFile,
      materializations: toSqlite({ groupBy: ["species"] }),
    })
    const first = [
      { id: 1, kind: "owl", eggs: 1 },
      { id: 2, kind: "owl", eggs: 2 },
      { id: 3, kind: "jay", eggs: 4 },
    ]
    await run(first)
    await run([...first, { id: 1, kind: "owl", eggs: 10 }])
    expect(query("SELECT species, eggs FROM birds ORDER BY 1")).toEqual([
      ["jay", 4],
      ["owl", 13],
    ])
  })

  test.each([
    ["kinds", 'bindings.0.fields.groupBy.0: /kinds is not in the schema\n  Did you mean "/kind"?'],
    ["eggs", "/eggs is part of a key, so it cannot be reduced"],
  ])("cannot be %s", async (field, message) => {
    const outcome = await project({ collections, materializations: toSqlite({ groupBy: [field] }) }).command("check")
    expect(outcome).toEqual({ code: 2, text: expect.stringContaining(message) })
  })
})
