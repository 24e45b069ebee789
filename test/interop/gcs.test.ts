import { createHash, generateKeyPairSync, randomBytes } from "node:crypto"
import { cpSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Collection } from "tailrace"
import { Gcs } from "tailrace/gcs"
import { afterAll, beforeAll, expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { fileName, filesBelow, rowsIn } from "../support/csv-files.js"
import { database, directory, eventually, spawnTailrace, tailrace } from "../support/fixtures.js"
import { companyProxy } from "../support/http-proxy.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put } from "../support/memory-connectors.js"
import { faultyProxy } from "../support/proxy.js"
import { seededRandom } from "../support/random.js"
import startGcs from "../support/services/gcs.js"

const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 })
const credentialsJson = JSON.stringify({
  type: "service_account",
  client_email: "writer@example.test",
  private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
})

const notes = Collection.make("notes", {
  schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, note: { type: "string" } } },
  key: ["id"],
})

let server: Awaited<ReturnType<typeof startGcs>>
beforeAll(async () => {
  server = await startGcs()
}, 1_200_000)
afterAll(() => server?.stop())

async function newBucket() {
  const bucket = `b${randomBytes(5).toString("hex")}`
  const objects = `${server.url}/storage/v1/b/${bucket}/o`
  const headers = { "content-type": "application/json" }
  await fetch(`${server.url}/storage/v1/b`, { method: "POST", headers, body: JSON.stringify({ name: bucket }) })
  const list = async () => (await (await fetch(objects)).json()).items ?? []
  const read = async ({ name }) => [
    name,
    Buffer.from(await (await fetch(`${objects}/${encodeURIComponent(name)}?alt=media`)).arrayBuffer()),
  ]
  return { bucket, list, files: async () => Object.fromEntries(await Promise.all((await list()).map(read))) }
}

const run = (dataDir, transactions, config) =>
  runUntilIdle(
    dataDir,
    listCapture(
      [notes],
      transactions.map((documents) => documents.map((document) => put(notes, document))),
    ),
    Gcs.materialize("files", { credentialsJson, endpoint: server.url, paths: { n: notes }, ...config }),
  )

/** The emulator has no roles, so this refuses what an account that may only create objects is refused. */
const asObjectCreator = (after = (answer) => answer) =>
  faultyProxy(server.url, async ({ method, path }, forward) =>
    method === "POST" && path.includes("ifGenerationMatch=0")
      ? after(await forward(), path)
      : { status: 403, body: { error: { code: 403, message: "no storage.objects.get access" } } },
  )

const isUpload = (path) => path.includes("multipart") && !path.includes(".claims")
const idsIn = async (files) =>
  Object.fromEntries(
    Object.entries(await files())
      .filter(([name]) => !name.includes(".claims/"))
      .map(([name, file]) => [name, rowsIn(file).map(({ id }) => id)]),
  )

test("an upload whose answer is lost is not made twice, with no right but to create", async () => {
  const { bucket, files } = await newBucket()
  const [dataDir, statuses] = [directory(), []]
  const endpoint = await asObjectCreator((answer, path) =>
    isUpload(path) && statuses.push(answer.status) % 2 === 1 ? undefined : answer,
  )
  await run(dataDir, [[{ id: 1 }]], { bucket, endpoint, prefix: "p" })
  await run(dataDir, [[{ id: 1 }], [{ id: 2 }]], { bucket, endpoint, prefix: "p" })
  expect(statuses).toEqual([200, 412, 200, 412])
  expect(await idsIn(files)).toEqual({ [fileName("p/n", 0, 0)]: ["1"], [fileName("p/n", 0, 1)]: ["2"] })
})

test("a lost data directory is an error, whether or not the account may read", async () => {
  const { bucket, files } = await newBucket()
  await run(directory(), [[{ id: 1 }]], { bucket })
  const before = await files()
  for (const endpoint of [server.url, await asObjectCreator()]) {
    const dataDir = directory()
    for (const _ of [1, 2, 3])
      await expect(run(dataDir, [[{ id: 2 }]], { bucket, endpoint })).rejects.toThrow(/did not write it/)
  }
  expect(await files()).toMatchObject(before)
  expect(await idsIn(files)).toEqual({ [fileName("n", 0, 0)]: ["1"] })
})

test.each(["lost", "restored"])(
  "with no right but to create, a data directory that was %s is refused until a backfill, whatever answers are lost",
  async (how) => {
    const { bucket, files } = await newBucket()
    let losesAnswer = false
    const endpoint = await asObjectCreator((answer, path) => {
      if (!losesAnswer || !isUpload(path)) return answer
      losesAnswer = false
    })
    const [own, backup] = [directory(), directory()]
    const upTo = (count) => Array.from({ length: count }, (_, id) => [{ id }])
    await run(own, upTo(1), { bucket, endpoint })
    if (how === "restored") cpSync(own, backup, { recursive: true })
    await run(own, upTo(2), { bucket, endpoint })
    losesAnswer = true
    for (const _ of [1, 2]) await expect(run(backup, upTo(3), { bucket, endpoint })).rejects.toThrow(/did not write it/)
    await run(backup, upTo(3), { bucket, endpoint, paths: { n: { source: notes, backfill: 1 } } })
    expect(await idsIn(files)).toEqual({
      [fileName("n", 0, 0)]: ["0"],
      [fileName("n", 0, 1)]: ["1"],
      [fileName("n", 1, 0)]: ["0", "1", "2"],
    })
  },
)

test.each([
  ["before", [false, false, true]],
  ["after", [true, false, true]],
])("a restore is noticed by an account that could read %s the backup, and no longer can", async (_, createsOnly) => {
  const { bucket, files } = await newBucket()
  const creator = await asObjectCreator()
  const [early, late, restored] = createsOnly.map((only) => ({ bucket, endpoint: only ? creator : server.url }))
  const [own, backup] = [directory(), directory()]
  await run(own, [[{ id: 0 }]], early)
  cpSync(own, backup, { recursive: true })
  await run(own, [[{ id: 0 }], [{ id: 1 }]], late)
  for (const _ of [1, 2, 3])
    await expect(run(backup, [[{ id: 0 }], [{ id: 1 }], [{ id: 2 }]], restored)).rejects.toThrow(/did not write it/)
  expect(await idsIn(files)).toEqual({ [fileName("n", 0, 0)]: ["0"], [fileName("n", 0, 1)]: ["1"] })
})

test("a rate limit that comes as a 403 is waited out, and an upload names its hash", async () => {
  const { bucket, files } = await newBucket()
  const [limited, uploads] = [new Set(), []]
  const endpoint = await faultyProxy(server.url, ({ method, body }, forward) => {
    if (method === "POST") uploads.push(body.toString())
    if (limited.has(method)) return forward()
    limited.add(method)
    return {
      status: 403,
      body: { error: { code: 403, message: "slow down", errors: [{ reason: "rateLimitExceeded" }] } },
    }
  })
  await run(directory(), [[{ id: 1 }]], { bucket, endpoint })
  const written = await files()
  expect(Object.keys(written)).toEqual([fileName("n", 0, 0)])
  expect(uploads.at(-1)).toContain(
    createHash("md5")
      .update(written[fileName("n", 0, 0)])
      .digest("base64"),
  )
})

test("a large file goes up in parts", async () => {
  const { bucket, files } = await newBucket()
  const documents = Array.from({ length: 3000 }, (_, id) => ({ id, note: `n${randomBytes(4000).toString("base64")}` }))
  await run(directory(), [documents], { bucket })
  const [file, ...others] = Object.values(await files())
  expect([file.length > 8 * 2 ** 20, others]).toEqual([true, []])
  expect(
    rowsIn(file)
      .map(({ note }) => note)
      .join(),
  ).toBe(documents.map(({ note }) => note).join())
})

test("a second task is refused a folder, whatever its backfill counter, and the first is named", async () => {
  const { bucket, files } = await newBucket()
  await run(directory(), [[{ id: 1 }]], { bucket })
  for (const backfill of [0, 3]) {
    const paths = { n: { source: notes, backfill } }
    const second = Gcs.materialize("second", { bucket, credentialsJson, endpoint: server.url, paths })
    await expect(runUntilIdle(directory(), listCapture([notes], [[put(notes, { id: 2 })]]), second)).rejects.toThrow(
      "the task files writes this folder",
    )
  }
  expect(await idsIn(files)).toEqual({ [fileName("n", 0, 0)]: ["1"] })
})

test("uploads go through the company's proxy", async () => {
  const [{ bucket, files }, { seen }] = [await newBucket(), await companyProxy()]
  await run(directory(), [[{ id: 1 }]], { bucket })
  expect(seen).toContain(`POST ${new URL(server.url).host}`)
  expect(await idsIn(files)).toEqual({ [fileName("n", 0, 0)]: ["1"] })
})

test("a missing bucket and a bad key are named, without the key", async () => {
  await expect(run(directory(), [[{ id: 1 }]], { bucket: "missing" })).rejects.toThrow(/Create the bucket/)
  const error = await run(directory(), [], { bucket: "b", credentialsJson: '{"private_key": hush' }).catch((e) => e)
  expect(error.message).toMatch(/not a service account's key/)
  expect(error.message).not.toContain("hush")
})

test("load writes to a gs URL", async () => {
  const { bucket, files } = await newBucket()
  const root = directory({ "key.json": credentialsJson, "t.csv": "id,n\n1,=2\n" })
  const url = `gs://${bucket}/p?endpoint=${server.url}&keyFile=${root}/key.json`
  expect(await cli("load", `${root}/t.csv`, url, "--key", "id")).toMatchObject({ code: 0 })
  expect(rowsIn((await files())[fileName("p/t", 0, 0)])).toEqual([{ id: "1", n: "'=2" }])
})

const CATALOG = `
  collections:
    a/events:
      key: [/id]
      schema: { type: object, required: [id], properties: { id: { type: integer }, note: { type: string } } }
  captures:
    a/db:
      endpoint: { connector: { image: source-postgres, config: { url: "\${SOURCE_URL}" } } }
      bindings: [{ resource: { namespace: public, stream: events }, target: a/events }]
  materializations:
    a/bucket:
      endpoint:
        connector:
          image: ghcr.io/estuary/materialize-gcs-csv:dev
          config:
            bucket: "\${BUCKET}"
            credentialsJson: "\${KEY}"
            uploadInterval: 100ms
            fileSizeLimit: 4000
            advanced: { endpoint: "\${ENDPOINT}" }
      bindings: [{ resource: { path: events }, source: a/events }]
    a/folder:
      endpoint: { connector: { image: materialize-csv, config: { directory: out, uploadInterval: 100ms, fileSizeLimit: 4000 } } }
      bindings: [{ resource: { path: events }, source: a/events }]`

test("after repeated SIGKILL the files hold every change once, and none was rewritten", async () => {
  const { bucket, list, files } = await newBucket()
  const source = await database("CREATE TABLE events (id serial PRIMARY KEY, note text)")
  const cwd = directory({ "flow.yaml": CATALOG })
  const options = { cwd, env: { SOURCE_URL: source.url, BUCKET: bucket, KEY: credentialsJson, ENDPOINT: server.url } }
  const sync = async () =>
    expect(await tailrace(["run", "flow.yaml", "--until-idle"], options)).toMatchObject({ code: 0 })
  const insert = () => source.run(`INSERT INTO events (note) SELECT E'a "b",\\n' || n FROM generate_series(1, 10) n`)
  const generations = async () => Object.fromEntries((await list()).map(({ name, generation }) => [name, generation]))
  await sync()

  const random = seededRandom(7)
  const seen = []
  for (let kills = 0; kills < 6; kills++) {
    const before = (await list()).length
    const runner = spawnTailrace(["run", "flow.yaml"], options)
    await eventually(async () => {
      await insert()
      expect((await list()).length, runner.output.stderr).toBeGreaterThan(before + 1)
    })
    await sleep(random(60))
    expect((await runner.stop("SIGKILL")).code, runner.output.stderr).toBeNull()
    seen.push({ remote: await generations(), local: filesBelow(`${cwd}/out`) })
  }
  await sync()

  const last = { remote: await generations(), local: filesBelow(`${cwd}/out`) }
  for (const earlier of seen) expect(last).toMatchObject(earlier)
  const expected = await source.rows("SELECT id, note FROM events ORDER BY events.id")
  for (const written of [await files(), last.local]) {
    expect(Object.keys(written)).toEqual(Object.keys(written).map((_, number) => fileName("events", 0, number)))
    expect(Object.values(written).flatMap((file) => rowsIn(file).map(({ id, note }) => [id, note]))).toEqual(expected)
  }
}, 300_000)
