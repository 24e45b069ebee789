import { Effect, Schema } from "effect"
import { Collection, Derivation, Pipeline, Runner } from "tailrace"
import { Http } from "tailrace/http"
import { Kafka } from "tailrace/kafka"
import { describe, expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { growingCapture, kafkajs, readRecords, TASK, TOKEN } from "../support/kafka-endpoint.js"
import { useBroker } from "../support/kafka-store.js"
import { listCapture, memoryDestination, put } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"
import { receiver } from "../support/receiver.js"

const broker = useBroker()

const payments = Collection.make("payments", {
  schema: Schema.Struct({
    id: Schema.Int,
    account: Schema.Int,
    cents: Schema.Int,
    note: Schema.optional(Schema.String),
  }),
  key: ["id"],
})
const pay = (id, rest = {}) => put(payments, { id, account: id % 4, cents: 10, ...rest })
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index)

/** A runner with a disk of its own. */
async function start(store, parts, options = {}) {
  const runner = await Runner.start(Pipeline.make(...parts), { store, dataDir: directory(), ...options })
  onTestFinished(() => runner.stop())
  return runner
}
const runOnce = async (store, ...parts) => (await start(store, parts, { untilIdle: true })).done
const lines = async (...args) =>
  (await cli(...args)).stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))
const nameOf = (store) => store.split("/").at(-1)

test("SQL tables, large transactions and triggers go on exactly on a machine that has never seen them", async () => {
  const [store, hook] = [broker.freshStore(), await receiver()]
  const balances = Derivation.sql("balances", {
    schema: Schema.Struct({ account: Schema.Int, balance: Schema.Int }),
    key: ["account"],
    migrations: ["CREATE TABLE balances (account INTEGER PRIMARY KEY, balance INTEGER)"],
    transforms: () => ({
      add: {
        source: payments,
        shuffle: ["account"],
        lambda:
          "INSERT INTO balances VALUES ($account, $cents) ON CONFLICT DO UPDATE SET balance = balance + $cents RETURNING *",
      },
    }),
  })
  const seen = new Set()
  const watch = (step) => Effect.sync(() => step === "committed" && seen.add(destination.rows(payments).length))
  const destination = memoryDestination({ step: watch })
  const copy = {
    ...destination.task([payments, balances]),
    triggers: [{ url: hook.url, payloadTemplate: '"{{run_id}}"' }],
  }
  const transactions = [
    range(4000).map((id) => pay(id, { note: "n".repeat(id === 7 ? 5_000_000 : 3000) })),
    [pay(4000)],
  ]
  for (const count of [1, 2])
    await runOnce(store, listCapture([payments], transactions.slice(0, count), { part: 100 }), copy)

  expect(destination.rows(balances).map(({ balance }) => balance)).toEqual([10_010, 10_000, 10_000, 10_000])
  expect([...seen].filter((count) => count > 0)).toEqual([4000, 4001])
  expect(destination.rows(payments).find(({ id }) => id === 7).note).toHaveLength(5_000_000)
  expect(hook.bodies().length).toBeGreaterThanOrEqual(2)
  expect(new Set(hook.bodies()).size).toBe(hook.bodies().length)
})

test("rejects, pause, status and read work through the store alone, with runners or without", async () => {
  const [store, destination, transactions] = [broker.freshStore(), memoryDestination(), [range(8).map((id) => pay(id))]]
  let isMended = false
  const checked = Derivation.make("checked", {
    schema: Schema.Struct({ id: Schema.Int }),
    key: ["id"],
    shards: 2,
    onError: "reject",
    transforms: ({ from }) => ({
      all: from(payments, {
        run: ({ id }) => {
          if (id % 2 === 1 && !isMended) throw new Error("odd")
          return { id }
        },
      }),
    }),
  })
  const parts = [growingCapture([payments], transactions), destination.task([checked])]
  const runners = [await start(store, parts), await start(store, parts)]
  const status = async () => (await lines("status", "--json", "--store", store))[0]
  const taskIn = ({ tasks }, name) => tasks.find((task) => task.name === name)
  await eventually(async () =>
    expect(taskIn(await status(), "checked")).toMatchObject({ state: "running", rejects: 4 }),
  )
  expect(
    (await lines("rejects", "list", "--json", "--store", store)).map(({ document }) => document.id).sort(),
  ).toEqual([1, 3, 5, 7])

  isMended = true
  expect((await cli("rejects", "replay", "--store", store)).stdout).toBe("replaying 4 rejects\n")
  await eventually(() => expect(destination.rows(checked)).toHaveLength(8))
  await cli("pause", "checked", "--store", store)
  transactions.push([pay(8)])
  await eventually(async () =>
    expect(taskIn(await status(), "checked")).toMatchObject({ state: "paused", lag: { documents: 1 } }),
  )

  await Promise.all(runners.map((runner) => runner.stop()))
  expect(await status()).toMatchObject({ running: false })
  expect(await lines("read", "checked", "--reduce", "--store", store)).toEqual(range(8).map((id) => ({ id })))
  expect((await cli("resume", "--store", store)).stdout).toBe("checked: resumed from the next run on\n")
  await start(store, parts)
  await eventually(() => expect(destination.rows(checked)).toHaveLength(9))
})

test("a webhook can be posted to any runner, is stored once, and passes through Kafka unreadable", async () => {
  const store = broker.freshStore()
  const events = Http.collection("events")
  const ports = [await freePort(), await freePort()]
  const hooks = (port) =>
    Http.capture("hooks", { listen: String(port), paths: { "/": { target: events, idFromField: "id" } } })
  const runners = [await start(store, [hooks(ports[0])]), await start(store, [hooks(ports[1])])]
  const post = (port, body) =>
    eventually(async () => {
      const response = await fetch(`http://127.0.0.1:${port}/`, { method: "POST", body })
      expect(response.status).toBe(200)
      return (await response.json()).published
    })
  const large = `{"id": 1, "exact": 9007199254740993, "secret": "${"hidden ".repeat(300_000)}"}`
  expect([await post(ports[1], large), await post(ports[0], large), await post(ports[0], '{"id": 2}')]).toEqual([
    1, 0, 1,
  ])
  await runners[0].stop()
  expect([await post(ports[1], '{"id": 2}'), await post(ports[1], '{"id": 3}')]).toEqual([0, 1])
  const { stdout } = await cli("read", "events", "--store", store)
  expect([stdout.split("\n").length - 1, stdout.includes('"exact":9007199254740993')]).toEqual([3, true])

  const topic = `${nameOf(store)}.mail`
  const [{ high }] = await (await broker.admin()).fetchTopicOffsets(topic)
  const mail = await readRecords(kafkajs(broker.address(), { sasl: undefined }), topic, Number(high))
  expect(mail.some(({ value }) => value.length > 800_000)).toBe(true)
  expect(mail.filter(({ value }) => value.includes("hidden"))).toEqual([])
})

test("the Kafka endpoint serves a compacted journal at the same offsets from another machine", async () => {
  const [store, listen] = [broker.freshStore(), `127.0.0.1:${await freePort()}`]
  const transactions = [range(6).map((id) => pay(id)), range(3).map((id) => pay(id, { cents: 20 }))]
  const endpoint = Kafka.materialize(TASK, { listen, token: TOKEN, format: "json", topics: { payments } })
  const parts = [growingCapture([payments], transactions), endpoint]
  const first = await start(store, parts, { retention: 0 })
  await eventually(async () =>
    expect(await lines("read", "payments", "--store", store)).toMatchObject([3, 4, 5, 0, 1, 2].map((id) => ({ id }))),
  )
  await first.stop()
  await start(store, parts)
  const records = await readRecords(kafkajs(listen), "payments", 6)
  expect(records.map(({ offset, value }) => [Number(offset), JSON.parse(value).id])).toEqual(
    [3, 4, 5, 0, 1, 2].map((id, at) => [at + 3, id]),
  )
})

test("a mirror runs on Kafka, is verified there, and leaves no topic of its own when dropped", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, n numeric); INSERT INTO t VALUES (1, 1.50)")
  const [copy, store] = [await database(), broker.freshStore()]
  const mirror = (...flags) =>
    cli("mirror", source.url, copy.url, "--store", store, "--data-dir", directory(), ...flags)
  expect(await mirror("--until-idle")).toMatchObject({ code: 0 })
  await source.run("INSERT INTO t VALUES (2, 2)")
  expect(await mirror("--until-idle")).toMatchObject({ code: 0 })
  await copy.run("UPDATE t SET n = 0 WHERE id = 2")
  expect([
    (await mirror("--verify")).code,
    (await mirror("--verify", "--repair")).code,
    (await mirror("--verify")).code,
  ]).toEqual([1, 0, 0])
  expect(await mirror("--drop")).toMatchObject({ code: 0 })
  expect(await source.value("SELECT count(*) FROM pg_replication_slots WHERE database = current_database()")).toBe("0")
  const topics = (await (await broker.admin()).listTopics()).filter((topic) => topic.startsWith(nameOf(store)))
  expect(topics.sort()).toEqual([`${nameOf(store)}.mail`, `${nameOf(store)}.registry`])
})

describe("bad input", () => {
  const source = (count) =>
    listCapture(
      [payments],
      range(count).map((id) => [pay(id)]),
    )
  const faultOf = (run) =>
    run.then(
      () => "no fault",
      ({ message, remedy }) => `${message} ${remedy}`,
    )

  test("an unreachable broker, a malformed URL and an unused name each say what to do, and show no password", async () => {
    const gone = `kafka://me:hunter2@127.0.0.1:${await freePort()}?sasl=plain`
    for (const [store, expected] of [
      [gone, /cannot be reached: connect ECONNREFUSED.*\n {2}Check that it is running/],
      [`${gone}&tsl=true`, /there is no option tsl/],
      ["kafka://me:hunter2@127.0.0.1:9", /takes a user, a password and a mechanism/],
      ["127.0.0.1:9092", /--store is written as in kafka:/],
      [broker.freshStore(), /no pipeline has run in this store/],
    ]) {
      const { code, stderr } = await cli("status", "--store", store)
      expect([code > 0, stderr, stderr.includes("hunter2")]).toEqual([true, expect.stringMatching(expected), false])
    }
  })

  test("a runner with another pipeline is turned away, and the first goes on", async () => {
    const [store, destination, transactions] = [broker.freshStore(), memoryDestination(), [[pay(0)]]]
    await start(store, [growingCapture([payments], transactions), destination.task([payments])])
    expect(await faultOf(start(store, [source(1), destination.task([payments], "renamed")]))).toMatch(
      /a different pipeline under this name.*stop all its runners/s,
    )
    transactions.push([pay(1)])
    await eventually(() => expect(destination.rows(payments)).toHaveLength(2))
    const [{ tasks }] = await lines("status", "--json", "--store", store)
    expect(tasks.map(({ name, restarts }) => [name, restarts])).toEqual([
      ["source", 0],
      ["destination", 0],
    ])
  })

  test.each([
    ["state", false],
    ["state", true],
    ["journal", true],
    ["registry", false],
  ])("a deleted %s topic (made again: %s) stops the run instead of starting it anew", async (role, isMadeAgain) => {
    const [store, admin] = [broker.freshStore(), await broker.admin()]
    await runOnce(store, source(2))
    const topic = (await admin.listTopics()).find((name) => name.startsWith(nameOf(store)) && name.endsWith(role))
    const { resources } = await admin.describeConfigs({ resources: [{ type: 2, name: topic }], includeSynonyms: false })
    const configEntries = resources[0].configEntries
      .filter(({ configName }) => /^(?:cleanup|retention)/.test(configName))
      .map(({ configName, configValue }) => ({ name: configName, value: configValue }))
    await admin.deleteTopics({ topics: [topic] })
    await eventually(async () => expect(await admin.listTopics()).not.toContain(topic))
    if (isMadeAgain) await admin.createTopics({ topics: [{ topic, configEntries }], waitForLeaders: false })
    expect(await faultOf(runOnce(store, source(3)))).toContain(
      `the topic ${topic} is missing, or is not the one that was written`,
    )
  })

  test("a topic whose settings would lose data is refused", async () => {
    const [store, admin] = [broker.freshStore(), await broker.admin()]
    await admin.createTopics({ topics: [{ topic: `${nameOf(store)}.registry` }], waitForLeaders: false })
    await eventually(async () => expect(await admin.listTopics()).toContain(`${nameOf(store)}.registry`))
    expect(await faultOf(runOnce(store, source(1)))).toMatch(
      /has cleanup.policy=delete, with which it would lose data.*cleanup.policy=compact/,
    )
  })
})
