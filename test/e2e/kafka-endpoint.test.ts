import { once } from "node:events"
import { get } from "node:https"
import { join } from "node:path"
import { Decimal } from "@tailrace/documents"
import avro from "avsc"
import { Effect, Schema } from "effect"
import { Partitioners } from "kafkajs"
import { Collection } from "tailrace"
import { Kafka } from "tailrace/kafka"
import { describe, expect, test } from "vitest"
import { tlsFiles } from "../support/certificates.js"
import { directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import {
  adminOf,
  consume,
  growingCapture,
  kafkajs,
  rawClient,
  readRecords,
  requestFrame,
  serving,
  TASK,
  TOKEN,
} from "../support/kafka-endpoint.js"
import { listCapture, put, remove, truncate } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"
import { seededRandom } from "../support/random.js"

const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, note: Schema.String }),
  key: ["id"],
})
const other = Collection.make("shop/other", { schema: Schema.Struct({ id: Schema.Int }), key: ["id"] })
const order = (id, note = "new") => put(orders, { id, note })
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index)
const json = ({ value }) => JSON.parse(value)
const brief = ({ offset, value }) => [offset, value && String(value)]

/** A data directory, a port and a source, which outlast the runs that `start` begins. */
async function scene(transactions, collections = [orders, other]) {
  const dataDir = directory()
  const listen = `127.0.0.1:${await freePort()}`
  const endpoint = (options) =>
    Kafka.materialize(TASK, { listen, token: TOKEN, format: "json", topics: { orders }, ...options })
  const start = (options = {}, run = {}, written = collections) =>
    serving({ dataDir, ...run }, growingCapture(written, transactions), endpoint(options))
  const registry = (path, init = {}, credentials = `${TASK}:${TOKEN}`) =>
    fetch(`http://${listen}${path}`, { headers: { authorization: `Basic ${btoa(credentials)}` }, ...init })
  const decode = async (bytes) => {
    const { schema } = await (await registry(`/schemas/ids/${bytes.readInt32BE(1)}`)).json()
    const long = avro.types.LongType.__with({
      fromBuffer: (buffer) => buffer.readBigInt64LE(),
      toBuffer: () => Buffer.alloc(8),
      fromJSON: BigInt,
      toJSON: Number,
      isValid: () => true,
      compare: () => 0,
    })
    return avro.Type.forSchema(JSON.parse(schema), { registry: { long } }).fromBuffer(bytes.subarray(5))
  }
  return { dataDir, listen, endpoint, start, registry, decode, client: kafkajs(listen) }
}

describe("reading", () => {
  test("kafkajs reads every record once and in order, at dense offsets that a restart keeps", async () => {
    const transactions = range(30).map((step) => range(100).flatMap((id) => [order(id, `${step}`), put(other, { id })]))
    const { start, client } = await scene(transactions)
    const topics = { orders: { source: orders, partitionCount: 3 } }
    const before = Date.now()
    const first = await start({ topics })
    const records = await readRecords(client, "orders", 3000)
    const byPartition = (all) => range(3).map((index) => all.filter(({ partition }) => partition === index))
    expect(records).toHaveLength(3000)
    for (const own of byPartition(records)) {
      expect(own.map(({ offset }) => offset)).toEqual(range(own.length))
      const ids = new Set(own.map((record) => json(record).id))
      expect(ids.size).toBeGreaterThan(15)
      const written = range(30).flatMap((step) => [...ids].map((id) => ({ id, note: `${step}` })))
      expect(own.map(json)).toEqual(written)
      expect(own.map(({ key }) => JSON.parse(key))).toEqual(written.map(({ id }) => ({ id })))
    }
    expect(records.every(({ timestamp }) => +timestamp >= before && +timestamp <= Date.now() + 1000)).toBe(true)

    await first.stop()
    await start({ topics })
    expect(byPartition(await readRecords(client, "orders", 3000))).toEqual(byPartition(records))
  })

  test("offsets are listed by position and by time, and fetches wait and keep to their limits", async () => {
    const transactions = [range(500).map((id) => order(id, "x".repeat(200)))]
    const { start, client, listen } = await scene(transactions)
    await (await start()).holds(500)
    const [{ timestamp }] = await readRecords(client, "orders", 500)
    const raw = await rawClient(listen)
    const small = await raw.fetch("orders", 0, { maxBytes: 1 })
    const limited = await raw.fetch("orders", 0, { maxBytes: 50_000 })
    expect(small.batches[0].readInt32BE(8) + 12).toBe(small.batches[0].length)
    expect(limited.batches[0].length).toBeGreaterThan(30_000)
    expect(limited.batches[0].length).toBeLessThanOrEqual(50_000)
    expect(await raw.fetch("orders", 500)).toMatchObject({ error: 0, highWatermark: 500, batches: [Buffer.alloc(0)] })
    expect((await raw.fetch("orders", 501)).error).toBe(1)
    expect((await raw.fetch("absent", 0)).error).toBe(3)

    const waiting = raw.fetch("orders", 500, { minBytes: 1, maxWait: 30_000 })
    const admin = await adminOf(client)
    await eventually(() => expect(Date.now()).toBeGreaterThan(+timestamp + 5))
    const between = Date.now()
    transactions.push([order(1, "later")])
    expect(String((await waiting).batches[0])).toContain("later")
    expect(await admin.fetchTopicOffsets("orders")).toEqual([{ partition: 0, offset: "501", low: "0", high: "501" }])
    const at = async (time) =>
      (await raw.call("listOffsets", { topics: [{ name: "orders", partitions: [{ timestamp: time }] }] })).topics[0]
        .partitions[0].offset
    expect([await at(0), await at(+timestamp), await at(between), await at(between + 1e9)]).toEqual([0, 0, 500, -1])
  })

  test("a collection that two captures write is one topic, with a key in one partition", async () => {
    const { dataDir, endpoint, client } = await scene([])
    const sources = ["a", "b"].map((name) =>
      growingCapture(
        [orders],
        range(5).map((step) => range(8).map((id) => order(id, name + step))),
        name,
      ),
    )
    await serving({ dataDir }, ...sources, endpoint({ topics: { orders: { source: orders, partitionCount: 2 } } }))
    const records = await readRecords(client, "orders", 80)
    for (const id of range(8)) {
      const own = records.filter((record) => json(record).id === id)
      expect(new Set(own.map(({ partition }) => partition)).size).toBe(1)
      for (const name of "ab")
        expect(own.map((record) => json(record).note).filter((note) => note[0] === name)).toEqual(
          range(5).map((step) => name + step),
        )
    }
  })

  test("a run that ends when idle numbers what there is, and ends", async () => {
    const transactions = [[order(1), order(2)]]
    const { dataDir, endpoint, start } = await scene(transactions)
    await runUntilIdle(dataDir, listCapture([orders, other], transactions), endpoint())
    expect((await start()).report().topics).toEqual([
      { name: "orders", collection: "shop/orders", partitions: 1, records: 2, fault: null },
    ])
  })

  test("partitions change only with a backfill, whose offsets go on from the old ones", async () => {
    const { start, client, listen } = await scene([[order(1), order(2), order(3)]])
    const first = await start()
    await first.holds(3)
    await first.stop()
    const refused = await start({ topics: { orders: { source: orders, partitionCount: 2 } } })
    expect(refused.status.failure.remedy).toContain("Set partitionCount back to 1")
    await refused.stop()
    await start({ topics: { orders: { source: orders, backfill: 1 } } })
    expect((await readRecords(client, "orders", 3)).map(({ offset }) => offset)).toEqual([3, 4, 5])
    expect(await (await rawClient(listen)).fetch("orders", 1)).toMatchObject({ error: 1, logStart: 3 })
  })

  test("a truncation stops the task until it may be marked", async () => {
    const { start, client } = await scene([
      [truncate(orders), order(1)],
      [truncate(orders), order(2)],
    ])
    const stopped = await start()
    await eventually(() => expect(stopped.status.failure?.message).toContain("shop/orders was truncated"))
    await stopped.stop()
    await start({ topics: { orders: { source: orders, onTruncate: "mark" } } })
    const records = await readRecords(client, "orders", 3)
    expect(records.map(({ key, headers }) => [key && String(key), Object.keys(headers)])).toEqual([
      ['{"id":1}', []],
      [null, ["tailrace-truncate"]],
      ['{"id":2}', []],
    ])
  })
})

describe("formats", () => {
  const things = Collection.make("shop/things", {
    key: ["id"],
    schema: {
      type: "object",
      required: ["id", "name"],
      properties: {
        id: { type: "integer" },
        name: { type: "string" },
        "unit price": { type: "number" },
        tags: { type: "array", items: { type: "string" } },
        place: { type: "object", required: ["city"], properties: { city: { type: "string" } } },
        anything: {},
        secret: { type: "string" },
      },
    },
  })
  const id = 2n ** 63n - 1n
  const thing = {
    id,
    name: "é\0😀".repeat(5000),
    "unit price": 1.5,
    tags: ["a"],
    place: { city: "Oslo", "a-b": 1 },
    anything: [1, {}],
    secret: "s",
  }
  const changes = [[put(things, thing), remove(things, { id: -(2 ** 53 - 1) })]]
  const topics = { things: { source: things, fields: { exclude: ["secret"] } } }

  test("Avro is exact, and deletions are tombstones or flags, under ids that stay valid", async () => {
    const { start, client, decode, registry } = await scene(changes, [things])
    const first = await start({ format: "avro", topics })
    const [kept, deleted] = await readRecords(client, "things", 2)
    const value = {
      id,
      name: thing.name,
      unit_price: 1.5,
      tags: ["a"],
      place: { city: "Oslo", _extra: '{"a-b":1}' },
      anything: "[1,{}]",
    }
    expect(await decode(kept.value)).toEqual(value)
    expect([await decode(deleted.key), deleted.value]).toEqual([{ id: -(2n ** 53n - 1n) }, null])
    await first.stop()

    await start({ format: "avro", topics, deletions: "cdc" })
    const flagged = await Promise.all((await readRecords(client, "things", 2)).map((record) => decode(record.value)))
    expect(flagged).toMatchObject([
      { ...value, _is_deleted: 0 },
      { name: null, _is_deleted: 1 },
    ])
    expect(await decode(kept.value)).toEqual(value)
    const answer = async (...request) => (await registry(...request)).json()
    expect(await answer("/subjects")).toEqual(["things-key", "things-value"])
    expect(await answer("/subjects/things-value/versions")).toEqual([1, 2])
    expect(await answer("/subjects/things-key/versions/latest")).toMatchObject({
      version: 1,
      id: kept.key.readInt32BE(1),
    })
    const { schema } = await answer("/subjects/things-value/versions/1")
    const body = JSON.stringify({ schema })
    expect(await answer("/subjects/things-value", { method: "POST", body })).toMatchObject({ version: 1 })
    expect((await registry("/subjects/things-value/versions", { method: "POST", body })).status).toBe(403)
    expect((await answer("/schemas/ids/0")).error_code).toBe(40403)
    expect((await registry("/subjects/%zz")).status).toBe(400)
    expect((await registry("/subjects", {}, `${TASK}:wrong`)).status).toBe(401)
  })

  test("a number that Avro would round is not served until its field is cast to text", async () => {
    const price = "0.12345678901234567890123"
    const priced = [1, Decimal.parse(price), 3].map((amount, id) => put(things, { id, name: "", "unit price": amount }))
    const { start, client, decode, listen } = await scene([priced], [things])
    const first = await start({ format: "avro", topics })
    await first.holds(3)
    const raw = await rawClient(listen)
    expect((await raw.fetch("things", 0)).batches[0].readInt32BE(57)).toBe(1)
    expect((await raw.fetch("things", 1)).error).toBe(87)
    expect(first.report().topics[0].fault).toContain(`key [1]: field unit price: ${price} does not fit Avro's double`)
    await first.stop()
    const fields = { include: { "unit price": { castToString: true } } }
    await start({ format: "avro", topics: { things: { source: things, fields } } })
    expect((await decode((await readRecords(client, "things", 3))[1].value)).unit_price).toBe(price)
  })

  test("stamps, escapes and whole documents are sent where they are selected", async () => {
    const note = 'a"\\\n\ud800'
    const { start, client } = await scene([[order(1, note), remove(orders, { id: 1 })]])
    const fields = { include: ["flow_document", "flow_published_at", "_meta/uuid"] }
    await start({ topics: { orders: { source: orders, fields } }, deletions: "cdc" })
    const records = await readRecords(client, "orders", 2)
    const [kept, deleted] = records.map(json)
    expect([kept.note, kept.flow_document, deleted.flow_document]).toEqual([
      note,
      { id: 1, note },
      { id: 1, _meta: { op: "d" } },
    ])
    expect(Date.parse(kept.flow_published_at)).toBe(+records[0].timestamp)
    expect(kept["_meta/uuid"]).not.toBe(deleted["_meta/uuid"])
  })

  test("a row that its source calls new is created, also when it is read back from the journal", async () => {
    const { start, client } = await scene([[{ ...order(1), isNew: true }, order(1, "changed")]])
    const topics = { orders: { source: orders, fields: { include: ["_meta/op"] } } }
    for (const _ of range(2)) {
      const running = await start({ topics })
      expect((await readRecords(client, "orders", 2)).map((record) => json(record)["_meta/op"])).toEqual(["c", "u"])
      await running.stop()
    }
  })

  test("JSON keeps every digit, under a strict topic name", async () => {
    const { start, client } = await scene(changes, [things])
    const fields = { recommended: false, include: ["unit price", "_meta/op"] }
    await start({ topics: { "shop/thé": { source: things, fields } }, deletions: "cdc", strictTopicNames: true })
    expect((await readRecords(client, "shop.2Fth.C3.A9", 2)).map(brief)).toEqual([
      [0, '{"id":9223372036854775807,"unit price":1.5,"_meta/op":"u","_is_deleted":0}'],
      [1, '{"id":-9007199254740991,"_meta/op":"d","_is_deleted":1}'],
    ])
  })
})

describe("compaction", () => {
  const compacting = { retention: 0 }
  const spansOf = async ({ store, status }) => {
    const { state } = await Effect.runPromise(store.peek(status.shard))
    return state.range("tailrace/spans", { above: "", below: "~", descending: false, limit: 1000 }).length
  }
  /** The offset where the source's uncompacted batches begin. */
  const floorOf = async ({ firstBatch }) => {
    const batch = await firstBatch()
    return batch.origins === undefined ? 0 : batch.next
  }

  test("waits for a group, then leaves gaps and shrinks the index", async () => {
    const transactions = []
    const { start, client, listen } = await scene(transactions)
    const first = await start()
    for (const step of range(10)) {
      transactions.push([order(step === 2 ? 2 : 1, `${step}`)])
      await first.holds(step + 1)
    }
    expect(await (await rawClient(listen)).commit("slow", "orders", 6)).toBe(0)
    await first.stop()

    const second = await start({}, compacting)
    await eventually(async () => expect(await floorOf(second)).toBe(6))
    expect(second.status.lanes[0].durable).toBe(6)
    expect(second.report().groups).toEqual([{ name: "slow", members: 0, lag: 4 }])
    await (await adminOf(client)).deleteGroups(["slow"])
    await eventually(async () => expect(await spansOf(second)).toBe(2))
    expect((await readRecords(client, "orders", 2)).map(brief)).toEqual([
      [2, '{"id":2,"note":"2"}'],
      [9, '{"id":1,"note":"9"}'],
    ])
  })

  test("passes an abandoned group, and carries a consumer over records that are gone", async () => {
    const { start, listen } = await scene([[order(1), order(2), remove(orders, { id: 2 })]])
    const running = await start({ offsetRetention: "200ms" }, compacting)
    const raw = await rawClient(listen)
    await raw.commit("abandoned", "orders", 0)
    await eventually(() => expect(running.logs.join()).toContain('the group "abandoned" expired'))
    expect((await Effect.runPromise(running.store.manifest)).warnings).toMatchObject([{ topic: "expired offsets" }])
    await eventually(async () => expect(await floorOf(running)).toBe(3))
    const [batch] = (await raw.fetch("orders", 1)).batches
    expect([batch.readBigInt64BE(0), batch.readInt32BE(23), batch.readInt32BE(57)]).toEqual([1n, 1, 0])
  })

  test("never gives a sum of history to a consumer that has read a part of it", async () => {
    const properties = { id: { type: "integer" }, n: { type: "integer", reduce: { strategy: "sum" } } }
    const sums = Collection.make("sums", {
      key: ["id"],
      schema: { type: "object", required: ["id"], properties, reduce: { strategy: "merge" } },
    })
    const { start, client, listen } = await scene([[1, 2, 4].map((n) => put(sums, { id: 1, n }))], [sums])
    const running = await start({ topics: { sums, again: sums } }, compacting)
    await running.holds(6)
    await eventually(async () => expect(await floorOf(running)).toBe(3))
    const overtaken = await rawClient(listen)
    // Another topic fills this response, so that only the next fetch finds out.
    const from = (name, offset) => ({ name, partitions: [{ offset, maxBytes: 1 }] })
    const { topics } = await overtaken.call("fetch", { maxBytes: 1, topics: [from("again", 0), from("sums", 1)] })
    expect(topics.map(({ partitions }) => partitions[0].error)).toEqual([0, 0])
    expect([(await overtaken.fetch("sums", 1)).error, (await overtaken.fetch("sums", 1)).error]).toEqual([1, 1])
    const [record] = await readRecords(client, "sums", 1)
    expect([...brief(record), Object.keys(record.headers)]).toEqual([2, '{"id":1,"n":7}', ["tailrace-reduced"]])
  })
})

test("a group that stops and goes on amid compaction and restarts misses nothing", async () => {
  const random = seededRandom(1)
  const transactions = []
  const { start, client } = await scene(transactions)
  const topics = { orders: { source: orders, partitionCount: 2 } }
  const [written, read] = [[], []]
  const placeOf = ({ partition, offset }) => `${partition}/${offset}`
  for (const round of range(3)) {
    const running = await start({ topics }, { retention: round === 0 ? "1 hour" : 0 })
    for (const _ of range(20)) {
      const ids = range(1 + random(9)).map(() => random(30))
      const changes = ids.map((id) => (random(4) ? order(id, `${random(1e9)}`) : remove(orders, { id })))
      written.push(...changes)
      transactions.push(changes.flatMap((change) => (random(2) ? change : [put(other, { id: 1 }), change])))
    }
    await running.holds(written.length)
    // Compaction comes up to the group's offsets, which lie where the last round ended.
    if (round > 0) {
      const { durable } = running.status.lanes[0]
      await eventually(async () => expect((await running.firstBatch()).next).toBe(durable))
    }
    const member = await consume(client, "orders", "steady")
    await eventually(() => expect(running.report().groups).toEqual([{ name: "steady", members: 1, lag: 0 }]))
    await eventually(() => expect(read.length + member.records.length).toBe(written.length))
    await member.leave()
    read.push(...member.records)
    await running.stop()
  }
  const byKey = (entries) => entries.toSorted(([left], [right]) => left - right)
  expect(byKey(read.map((record) => [JSON.parse(record.key).id, json(record)]))).toEqual(
    byKey(written.map(({ op, document }) => [document.id, op === "put" ? document : null])),
  )

  const running = await start({ topics }, { retention: 0 })
  const { durable } = running.status.lanes[0]
  await eventually(async () => expect((await running.firstBatch()).next).toBe(durable))
  const latest = [...new Map(read.map((record) => [String(record.key), record])).values()].filter(({ value }) => value)
  const shown = (records) => records.map((record) => `${placeOf(record)} ${record.timestamp} ${record.value}`).sort()
  expect(shown(await readRecords(client, "orders", latest.length))).toEqual(shown(latest))
})

describe("groups", () => {
  test("a silent member loses its place, a static one is replaced, and stale claims are refused", async () => {
    const { start, listen, client } = await scene([])
    await start()
    const [one, two] = [await rawClient(listen), await rawClient(listen)]
    const protocols = [{ name: "range" }]
    const join = { group: "g", sessionTimeout: 60_000, rebalanceTimeout: 60_000, protocolType: "consumer", protocols }
    const fixed = { ...join, instance: "static" }
    const beat = async (raw, claim) => (await raw.call("heartbeat", { group: "g", ...claim })).error
    const silent = await one.call("joinGroup", join)
    const joining = two.call("joinGroup", fixed)
    await eventually(async () => expect(await beat(one, silent)).toBe(27))
    expect(
      (await one.call("joinGroup", { ...join, member: silent.member, sessionTimeout: 1000 })).members,
    ).toHaveLength(2)
    const second = await joining
    await eventually(async () => expect(await beat(two, second)).toBe(27))
    const alone = await two.call("joinGroup", { ...fixed, member: second.member })
    expect(alone).toMatchObject({ generation: 3, leader: second.member, members: [{ member: second.member }] })
    expect([await beat(one, silent), await beat(two, second), await one.commit("g", "orders", 0)]).toEqual([25, 22, 25])
    expect((await one.call("joinGroup", { ...join, protocols: [{ name: "other" }] })).error).toBe(23)
    expect(await one.call("joinGroup", fixed)).toMatchObject({ error: 0, generation: 4 })
    expect(await beat(two, { ...alone, instance: "static" })).toBe(82)
    expect((await (await adminOf(client)).listGroups()).groups).toEqual([{ groupId: "g", protocolType: "consumer" }])
  })
})

describe("access", () => {
  test("nothing but the handshake is answered first, and a token opens only its own topics", async () => {
    const { dataDir, listen, endpoint, client, registry } = await scene([])
    const second = Kafka.materialize("second", { listen, token: "second's", topics: { other } })
    const { logs } = await serving({ dataDir }, growingCapture([orders, other], []), endpoint(), second)
    const stranger = await rawClient(listen, null)
    expect((await stranger.call("apiVersions")).error).toBe(0)
    expect(await stranger.call("metadata")).toBeUndefined()
    const mistaken = await rawClient(listen, null)
    expect((await mistaken.logIn(TASK, "second's")).error).toBe(58)
    expect(await mistaken.call("metadata")).toBeUndefined()
    expect((await (await rawClient(listen, null)).call("saslHandshake", { mechanism: "GSSAPI" })).error).toBe(33)

    const { topics } = await (await rawClient(listen, ["second", "second's"])).call("metadata")
    expect(topics.map(({ name }) => name)).toEqual(["other"])
    expect(await (await adminOf(client)).listTopics()).toEqual(["orders"])
    expect((await (await rawClient(listen)).fetch("other", 0)).error).toBe(3)
    expect((await registry("/subjects/other-value/versions")).status).toBe(404)
    expect((await registry("/subjects/other-value/versions", {}, "second:second's")).status).toBe(200)
    expect(logs.join()).not.toContain(TOKEN)
  })

  test("TLS covers the broker and the registry, at the advertised address", async () => {
    const { ca, files } = tlsFiles()
    const { start, listen } = await scene([[order(1)]])
    const [advertise, registryPort] = [listen.replace("127.0.0.1", "localhost"), await freePort()]
    const tls = { cert: join(directory(files), "server.crt"), key: files["server.key"] }
    const { report } = await start({ tls, advertise, registryListen: `:${registryPort}`, format: "avro" })
    const client = kafkajs(advertise, { ssl: { ca } })
    expect(await readRecords(client, "orders", 1)).toHaveLength(1)
    expect((await (await adminOf(client)).describeCluster()).brokers[0].host).toBe("localhost")
    expect(report().registryUrl).toBe(`https://localhost:${registryPort}`)
    const [response] = await once(get(`${report().registryUrl}/subjects`, { ca, auth: `${TASK}:${TOKEN}` }), "response")
    expect(response.resume().statusCode).toBe(200)
    // A client without TLS is hung up on, at most with the alert that says why, and gets no answer of Kafka's.
    const plain = await rawClient(listen, null)
    plain.send(requestFrame("apiVersions", {}, 0))
    expect([...Buffer.concat(await plain.socket.toArray())]).toEqual([])
  })

  test("without a token it serves loopback, and refuses any other address", async () => {
    const { start, listen } = await scene([[order(1)]])
    const open = await start({ token: undefined })
    expect(await readRecords(kafkajs(listen, { sasl: undefined }), "orders", 1)).toHaveLength(1)
    expect(open.logs.join()).toContain("it has no token")
    await open.stop()
    await expect(start({ token: undefined, advertise: "kafka.invalid:9092" })).rejects.toThrow(
      /config.token: .* needs a token/,
    )
  })

  test("producing is refused", async () => {
    const { start, client } = await scene([])
    await start()
    const producer = client.producer({ createPartitioner: Partitioners.DefaultPartitioner })
    await producer.connect()
    await expect(producer.send({ topic: "orders", messages: [{ value: "x" }] })).rejects.toMatchObject({
      type: "TOPIC_AUTHORIZATION_FAILED",
    })
    await producer.disconnect()
  })

  test("bad frames and stalled consumers harm only their own connections", async () => {
    const transactions = [range(2000).map((id) => order(id, "x".repeat(1000)))]
    const { start, client, listen } = await scene(transactions)
    const running = await start()
    await running.holds(2000)
    const { records } = await consume(client, "orders", "bystander")

    const metadata = requestFrame("metadata", { topics: [{ name: "orders" }] })
    const abuses = [
      ({ socket }) => socket.write(Buffer.from("7fffffff", "hex")),
      ({ socket }) => socket.write(Buffer.from("ffffffff", "hex")),
      ({ socket }) => socket.end(Buffer.from("0000010000", "hex")),
      ({ send }) => send(metadata.subarray(0, -6)),
      ({ send }) => send(Buffer.concat([Buffer.from("03e7", "hex"), metadata.subarray(2)])),
      ({ send }) => send(requestFrame("metadata", {}, 99)),
    ]
    for (const abuse of abuses) {
      const raw = await rawClient(listen)
      abuse(raw)
      expect(await raw.receive()).toBeUndefined()
    }
    const halting = await rawClient(listen)
    halting.socket.write(Buffer.concat([Buffer.of(0, 0, 0, metadata.length), metadata.subarray(0, 5)]))
    const future = await rawClient(listen, null)
    future.send(requestFrame("apiVersions", {}, 99))
    expect((await future.receive()).readInt16BE(4)).toBe(35)
    halting.socket.write(metadata.subarray(5))
    expect(String(await halting.receive())).toContain("orders")

    // Were they all answered, these would come to 400 MB; the commit behind them shows that they are not.
    const stalled = await rawClient(listen)
    const everything = requestFrame("fetch", {
      maxBytes: 1e9,
      topics: [{ name: "orders", partitions: [{ maxBytes: 1e9 }] }],
    })
    for (const _ of range(200)) stalled.send(everything)
    stalled.send(
      requestFrame("offsetCommit", {
        group: "stalled",
        generation: -1,
        topics: [{ name: "orders", partitions: [{}] }],
      }),
    )
    const prompt = await rawClient(listen)
    for (const _ of range(400)) await prompt.call("apiVersions")
    transactions.push([order(1)])
    await eventually(() => expect(records).toHaveLength(2001))
    expect(running.report().groups.map(({ name }) => name)).toEqual(["bystander"])
    expect(running.logs.join()).not.toContain("failed")
  })
})
