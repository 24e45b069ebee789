import { join } from "node:path"
import { Consumer } from "@platformatic/kafka"
import { FULL_RANGE } from "@tailrace/documents"
import { connect, openKafkaStore, parseAddress, readKafkaStore } from "@tailrace/store-kafka"
import { Effect } from "effect"
import { Kafka, logLevel } from "kafkajs"
import { describe, expect, onTestFinished, test } from "vitest"
import { Cluster } from "../../packages/store-kafka/src/client/cluster.js"
import { Partition } from "../../packages/store-kafka/src/client/partition.js"
import { Producer } from "../../packages/store-kafka/src/client/producer.js"
import { directory, eventually } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { storeConformance } from "../support/store-conformance.js"

const broker = useBroker({ "log.cleaner.backoff.ms": 200 })

storeConformance(() => {
  const [cluster, root] = [connect(parseAddress(broker.freshStore())), directory()]
  return {
    open: (machine) => Effect.flatMap(cluster, (each) => openKafkaStore(each, { directory: join(root, machine) })),
    read: Effect.flatMap(cluster, readKafkaStore),
  }
})

test("runners that start at the same moment agree on one store, and lose no change to its manifest", async () => {
  for (let round = 0; round < 30; round++) {
    const address = parseAddress(broker.freshStore())
    const start = Effect.gen(function* () {
      const store = yield* openKafkaStore(yield* connect(address), { directory: directory() })
      return [store.id, yield* store.updateManifest((count = 0) => count + 1)]
    })
    const started = await Effect.runPromise(Effect.scoped(Effect.all(Array(4).fill(start), { concurrency: 4 })))
    expect(started.sort()).toEqual([1, 2, 3, 4].map((count) => [started[0][0], count]))
  }
})

describe("the client", () => {
  /** A topic where another make of client has aborted every other transaction. */
  async function interleaved() {
    const address = parseAddress(broker.freshStore())
    const topic = address.name
    await (await broker.admin()).createTopics({ topics: [{ topic }], waitForLeaders: false })
    const client = new Kafka({ brokers: [broker.address()], logLevel: logLevel.NOTHING })
    const foreign = client.producer({ transactionalId: topic, idempotent: true, maxInFlightRequests: 1 })
    const cluster = new Cluster(address)
    onTestFinished(() => foreign.disconnect().then(() => cluster.close()))
    await foreign.connect()
    for (const value of ["aborted", "one", "aborted", "two", "aborted", "three"]) {
      const transaction = await foreign.transaction()
      await transaction.send({ topic, messages: [{ value }, { value }] })
      await (value === "aborted" ? transaction.abort() : transaction.commit())
    }
    const partition = new Partition(cluster, topic)
    await eventually(async () => expect(await partition.end()).toBe(18))
    return { topic, cluster, partition, foreign }
  }
  const valuesFrom = async (partition, position) =>
    (await partition.read(position)).items.map(({ value }) => String(value))

  test("hides aborted records wherever a read begins, which the library's own consumer does not", async () => {
    const { topic, partition } = await interleaved()
    const committed = ["one", "one", "two", "two", "three", "three"]
    expect([await valuesFrom(partition, 0), await valuesFrom(partition, 7)]).toEqual([committed, committed.slice(2)])

    const consumer = new Consumer({ clientId: "test", groupId: topic, bootstrapBrokers: [broker.address()] })
    onTestFinished(() => consumer.close(true))
    const leaked = []
    const stream = await consumer.consume({ topics: [topic], mode: "earliest", isolationLevel: 1, maxWaitTime: 100 })
    stream.on("data", ({ value }) => leaked.push(String(value)))
    await eventually(() => expect(leaked).toContain("three"))
    expect(leaked).toContain("aborted")
  })

  test("asks a coordinator again whose answer is an unknown error, and nobody else", async () => {
    const { topic, cluster } = await interleaved()
    const unknown = Object.assign(new Error(), {
      code: "PLT_KFK_RESPONSE",
      errors: [{ apiId: "UNKNOWN_SERVER_ERROR" }],
    })
    const failingOnce =
      (answers = [() => Promise.reject(unknown), async () => "done"]) =>
      () =>
        answers.shift()()
    expect(await cluster.call({ transactionalId: topic }, failingOnce())).toBe("done")
    await expect(cluster.call({ topic, partition: 0 }, failingOnce())).rejects.toThrow("UNKNOWN_SERVER_ERROR")
  })

  test("fences an earlier producer, and stays fenced by a later one", async () => {
    const { topic, cluster, partition, foreign } = await interleaved()
    const overtaken = await foreign.transaction()
    await overtaken.send({ topic, messages: [{ value: "foreign" }] })
    const zombie = await Producer.open(cluster, topic)
    await expect(overtaken.commit()).rejects.toThrow()
    await zombie.send([{ to: partition, key: null, value: Buffer.from("zombie") }])
    const successor = await Producer.open(cluster, topic)
    for (const _ of [1, 2]) await expect(zombie.commit([])).rejects.toMatchObject({ _tag: "Fenced" })
    await successor.send([{ to: partition, key: null, value: Buffer.from("successor") }])
    await successor.commit([partition])
    expect(await valuesFrom(partition, 18)).toEqual(["successor"])
  })
})

test("Kafka frees what is compacted, and a state is restored from what its cleaner leaves", async () => {
  const [address, admin] = [parseAddress(broker.freshStore()), await broker.admin()]
  const shard = { task: "task", range: FULL_RANGE }
  const life = (cache, steps) =>
    connect(address).pipe(
      Effect.flatMap((cluster) => openKafkaStore(cluster, { directory: cache, graceMillis: 0 })),
      Effect.flatMap((store) => Effect.flatMap(store.open(shard), (owned) => Effect.gen(() => steps(owned, store)))),
      Effect.scoped,
      Effect.runPromise,
    )
  const write = (round) =>
    function* (owned, store) {
      owned.state.put("s", "large", String(round).repeat(round % 2 ? 1_000_000 : 3_000_000))
      owned.state.put("s", `only ${round}`, "x")
      owned.state.put("s", `only ${round - 1}`, undefined)
      yield* owned.append({
        changes: [{ collection: "c", op: "put", document: { round } }],
        bytes: 9,
        endsTransaction: true,
      })
      yield* Effect.flatten(owned.commit(round))
      const ruleFor = () => ({ keyOf: () => "", isSoleWriter: true })
      yield* store.compact(shard, { upTo: 99, publishedBefore: Number.MAX_SAFE_INTEGER, isShared: false, ruleFor })
    }
  const [stale, busy] = [directory(), directory()]
  await life(stale, write(0))
  const topicOf = async (role) =>
    (await admin.listTopics()).find((name) => name.startsWith(address.name) && name.endsWith(role))
  const state = await topicOf("state")
  const eager = { "cleanup.policy": "compact", "segment.bytes": "1048576", "min.cleanable.dirty.ratio": "0.01" }
  await admin.alterConfigs({
    resources: [
      { type: 2, name: state, configEntries: Object.entries(eager).map(([name, value]) => ({ name, value })) },
    ],
  })
  for (const round of [1, 2, 3, 4, 5]) await life(busy, write(round))

  const cluster = new Cluster(address)
  onTestFinished(() => cluster.close())
  await eventually(async () => {
    const { items } = await new Partition(cluster, state).fetch(0, { maxBytes: 2 ** 25 })
    expect(items.filter(({ key }) => key === "commit").length).toBeLessThan(3)
  })
  expect(await new Partition(cluster, await topicOf("journal")).start()).toBeGreaterThan(8)
  for (const cache of [stale, directory()]) {
    await life(cache, function* (owned, store) {
      const entries = owned.state.range("s", { above: "", below: "z", descending: false, limit: 9 })
      expect(entries.map(([key, value]) => [key, value[0], value.length])).toEqual([
        ["large", "5", 1_000_000],
        ["only 5", "x", 1],
      ])
      expect((yield* (yield* store.journal(shard)).read(0)).changes).toMatchObject([{ document: { round: 5 } }])
    })
  }
})
