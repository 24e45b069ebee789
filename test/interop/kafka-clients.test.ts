import { createHash } from "node:crypto"
import { appendFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import avro from "avsc"
import { Schema } from "effect"
import { Collection } from "tailrace"
import { Kafka } from "tailrace/kafka"
import { beforeAll, expect, onTestFinished, test } from "vitest"
import { startProcess } from "../support/command.js"
import { directory, eventually, spawnTailrace } from "../support/fixtures.js"
import { cached, mavenClassPath, runProgram } from "../support/install.js"
import { adminOf, consume, growingCapture, kafkajs, serving, TASK, TOKEN } from "../support/kafka-endpoint.js"
import { installKcat, kcatLogin } from "../support/kcat.js"
import { put, remove } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"

const source = (name) => fileURLToPath(new URL(`kafka-clients/${name}`, import.meta.url))
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index)
const installed = { kcat: undefined, classPath: "", franz: "" }

beforeAll(async () => {
  installed.kcat = await installKcat()
  installed.classPath = await mavenClassPath("kafka-clients-4.1.0", [
    "org.apache.kafka:kafka-clients:4.1.0",
    "org.apache.avro:avro:1.12.0",
  ])
  const sources = ["main.go", "go.sum"].map((name) => readFileSync(source(`franz/${name}`), "utf8")).join()
  const name = `franz-${createHash("sha256").update(sources).digest("hex").slice(0, 12)}`
  const build = (folder) => runProgram("go", ["build", "-buildvcs=false", "-o", folder, "."], { cwd: source("franz") })
  installed.franz = join(await cached(name, build), "franz")
}, 900_000)

async function run(command, args, env = {}) {
  const started = startProcess(command, args, { env })
  onTestFinished(async () => void (await started.stop("SIGKILL")))
  const outcome = await started.exited
  expect(outcome.code, outcome.stderr).toBe(0)
  return outcome
}

const kcat = (listen, ...args) =>
  run(installed.kcat.command, ["-b", listen, ...kcatLogin(TASK, TOKEN), "-q", ...args], installed.kcat.env)

const COUNT = 20_000
const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, step: Schema.Int, place: Schema.Struct({ city: Schema.String }) }),
  key: ["id"],
})
const order = (step) => put(orders, { id: step % 777, step, place: { city: "Oslo" } })

async function endpoint(format, transactions = range(40).map((at) => range(500, at * 500).map(order)), options = {}) {
  const listen = `127.0.0.1:${await freePort()}`
  const topics = { orders: { source: orders, partitionCount: 3 } }
  const task = Kafka.materialize(TASK, { listen, token: TOKEN, format, topics })
  const running = await serving({ dataDir: directory(), ...options }, growingCapture([orders], transactions), task)
  await running.holds(transactions.flat().length)
  return { ...running, listen }
}

const linesOf = (stdout, decode = JSON.parse) =>
  [...stdout.matchAll(/^(\d+) (\d+) (.*)$/gm)].map(([, partition, offset, text]) => ({
    partition: +partition,
    offset: +offset,
    value: decode(text),
  }))

function expectOnceAndInOrder(records) {
  const ascending = (steps) => steps.toSorted((left, right) => left - right)
  expect(ascending(records.map(({ value }) => value.step))).toEqual(range(COUNT))
  expect(records.every(({ value }) => value.id === value.step % 777 && value.place.city === "Oslo")).toBe(true)
  for (const index of range(3)) {
    const own = records.filter(({ partition }) => partition === index)
    const steps = own.map(({ value }) => value.step)
    expect(own.map(({ offset }) => offset)).toEqual(range(own.length))
    expect(steps).toEqual(ascending(steps))
  }
}

const LINES = ["-X", "check.crcs=true", "-f", "%p %o %s\n"]

test("kcat reads every record once and in order, alone and in a group", async () => {
  const { listen, report } = await endpoint("json")
  expectOnceAndInOrder(linesOf((await kcat(listen, "-C", "-t", "orders", "-e", ...LINES)).stdout))
  const inGroup = ["-G", "cats", "-X", "auto.offset.reset=earliest", "-e", ...LINES, "orders"]
  expectOnceAndInOrder(linesOf((await kcat(listen, ...inGroup)).stdout))
  expect(report().groups).toEqual([{ name: "cats", members: 0, lag: 0 }])
  expect((await kcat(listen, ...inGroup)).stdout).toBe("")
})

test("the Avro that kcat reads decodes by the schema that the registry has for its id", async () => {
  const { listen } = await endpoint("avro")
  // Debian builds kcat without Avro, so it prints each value's bytes, and the decoding is done here.
  const file = join(directory(), "values")
  const args = ["-b", listen, ...kcatLogin(TASK, TOKEN), "-C", "-t", "orders", "-e", "-q", "-f", "%p %o %S %s"]
  await run("sh", ["-c", 'exec "$@" > "$OUT"', "sh", installed.kcat.command, ...args], {
    ...installed.kcat.env,
    OUT: file,
  })
  const bytes = readFileSync(file)
  const types = new Map()
  const records = []
  for (let at = 0; at < bytes.length; ) {
    const [head, partition, offset, size] = /^(\d+) (\d+) (\d+) /.exec(bytes.toString("latin1", at, at + 30))
    const value = bytes.subarray(at + head.length, at + head.length + +size)
    const id = value.readInt32BE(1)
    if (!types.has(id)) {
      const headers = { authorization: `Basic ${btoa(`${TASK}:${TOKEN}`)}` }
      const { schema } = await (await fetch(`http://${listen}/schemas/ids/${id}`, { headers })).json()
      types.set(id, avro.Type.forSchema(JSON.parse(schema)))
    }
    records.push({ partition: +partition, offset: +offset, value: types.get(id).fromBuffer(value.subarray(5)) })
    at += head.length + +size
  }
  expectOnceAndInOrder(records)
})

test("kcat reaches the end of a topic whose last records were compacted away", async () => {
  const changes = [...range(9).map(order), ...range(8, 1).map((id) => remove(orders, { id }))]
  const { listen, firstBatch } = await endpoint("json", [changes], { retention: 0 })
  await eventually(async () => expect((await firstBatch()).origins).toHaveLength(1))
  const { stdout } = await kcat(listen, "-C", "-t", "orders", "-e", ...LINES)
  expect(linesOf(stdout).map(({ value }) => value.step)).toEqual([0])
})

test("the Java client reads every record once and in order, decoding Avro through the registry", async () => {
  const { listen, report } = await endpoint("avro")
  const args = [listen, TASK, TOKEN, "orders", "java", `${COUNT}`]
  const { stdout, stderr } = await run("java", ["-cp", installed.classPath, source("Consume.java"), ...args])
  expectOnceAndInOrder(linesOf(stdout))
  expect(report().groups).toEqual([{ name: "java", members: 0, lag: 0 }])
  expect(stderr).toContain("group: Stable 1\npolicy: compact\n")
  expect(stderr).toMatch(/producer: .*AuthorizationException/)
})

test("franz-go reads every record once and in order", async () => {
  const { listen, report } = await endpoint("json")
  expectOnceAndInOrder(linesOf((await run(installed.franz, [listen, TASK, TOKEN, "orders", "go", `${COUNT}`])).stdout))
  expect(report().groups).toEqual([{ name: "go", members: 0, lag: 0 }])
})

test("two members share partitions, resume after the runner is killed, and rebalance when one leaves", async () => {
  const listen = `127.0.0.1:${await freePort()}`
  const catalog = {
    collections: {
      events: { key: ["/id"], schema: { type: "object", required: ["id"], properties: { id: { type: "integer" } } } },
    },
    captures: {
      files: {
        endpoint: { connector: { image: "source-file", config: { path: "*.jsonl" } } },
        bindings: [{ resource: {}, target: "events" }],
      },
    },
    materializations: {
      [TASK]: {
        endpoint: { dekaf: { variant: "test", config: { listen, token: TOKEN, format: "json" } } },
        bindings: [{ source: "events", resource: { topic_name: "events", partitionCount: 4 } }],
      },
    },
  }
  const cwd = directory({ "flow.json": JSON.stringify(catalog), "0.jsonl": '{"id":0}\n' })
  const write = (from, count) =>
    appendFileSync(
      join(cwd, `${from}.jsonl`),
      range(count, from)
        .map((id) => `{"id":${id}}\n`)
        .join(""),
    )
  const runner = spawnTailrace(["run", "flow.json"], { cwd })
  const client = kafkajs(listen)
  const members = [await consume(client, "events", "pair"), await consume(client, "events", "pair")]
  const admin = await adminOf(client)
  const hasCommitted = (count) =>
    eventually(async () => {
      const [{ partitions }] = await admin.fetchOffsets({ groupId: "pair", topics: ["events"] })
      expect(partitions.reduce((sum, { offset }) => sum + Math.max(0, offset), 0)).toBe(count)
    })
  const isShared = (count) =>
    eventually(async () => {
      const [group] = (await admin.describeGroups(["pair"])).groups
      expect([group.state, group.members.length]).toEqual(["Stable", count])
    })
  await isShared(2)
  await eventually(() => expect(members.map(({ partitions }) => partitions.length)).toEqual([2, 2]))
  expect(members.flatMap(({ partitions }) => partitions).sort()).toEqual(range(4))
  write(1, 399)
  await hasCommitted(400)
  expect(Math.min(...members.map(({ records }) => records.length))).toBeGreaterThan(100)

  await runner.stop("SIGKILL")
  spawnTailrace(["run", "flow.json"], { cwd })
  await isShared(2)
  write(400, 400)
  await hasCommitted(800)

  await members[0].leave()
  await eventually(() => expect(members[1].partitions).toHaveLength(4))
  write(800, 400)
  await hasCommitted(1200)
  const ids = members.flatMap(({ records }) => records.map(({ value }) => JSON.parse(value).id))
  expect(ids.sort((left, right) => left - right)).toEqual(range(1200))
})
