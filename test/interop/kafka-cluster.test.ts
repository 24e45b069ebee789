import { ConfigResourceTypes, Kafka, logLevel } from "kafkajs"
import { Pipeline, Runner } from "tailrace"
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest"
import { parseAddress } from "../../packages/store-kafka/src/address.js"
import { Cluster } from "../../packages/store-kafka/src/client/cluster.js"
import { survey } from "../../packages/store-kafka/src/client/survey.js"
import { deleteTopic } from "../../packages/store-kafka/src/client/topics.js"
import { cli } from "../support/cli.js"
import { directory, eventually } from "../support/fixtures.js"
import { startKafkaCluster } from "../support/kafka-cluster.js"
import { listCapture, memoryDestination, put } from "../support/memory-connectors.js"
import { keyedBy } from "../support/postgres-scene.js"

const events = keyedBy("events", "id")

describe.each(["kraft", "zookeeper"] as const)("three brokers with %s", { timeout: 300_000 }, (mode) => {
  let cluster: Awaited<ReturnType<typeof startKafkaCluster>>
  beforeAll(async () => {
    cluster = await startKafkaCluster(mode)
    await eventually(async () => expect((await ask((admin) => admin.describeCluster())).brokers).toHaveLength(3))
  }, 900_000)
  afterAll(() => cluster?.stop())

  async function ask(question) {
    const admin = new Kafka({ brokers: cluster.brokers, logLevel: logLevel.NOTHING }).admin()
    await admin.connect()
    return question(admin).finally(() => admin.disconnect())
  }
  const storeAt = (name, brokers = cluster.brokers) => `kafka://${brokers}/${name}`

  /** Runs on a disk that has never seen the store, and gives how many rows a new destination gets. */
  async function run(store, count = 1) {
    const destination = memoryDestination()
    const source = listCapture(
      [events],
      Array.from({ length: count }, (_, id) => [put(events, { id })]),
    )
    const options = { store, dataDir: directory(), untilIdle: true }
    await (await Runner.start(Pipeline.make(source, destination.task([events])), options)).done
    return destination.rows(events).length
  }
  /** kafkajs cannot list topics while any has no leader. */
  async function copiesOf(name) {
    const client = new Cluster(parseAddress(storeAt(name)))
    const { topics } = await survey(client, null).finally(() => client.close())
    const own = [...topics].filter(([topic]) => topic.startsWith(`${name}.`))
    return [...new Set(own.flatMap(([, partitions]) => partitions.map((replicas) => replicas.length)))]
  }
  const warningsOf = async (store) =>
    JSON.parse((await cli("status", "--json", "--store", store)).stdout).tasks.flatMap(({ warnings }) => warnings)

  test("topics are created and deleted through a broker that is not the controller", async () => {
    const { controller } = await ask((admin) => admin.describeCluster())
    const store = storeAt("plain", [cluster.brokers[controller % 3]])
    expect(await run(store)).toBe(1)
    expect([await copiesOf("plain"), await warningsOf(store)]).toEqual([[3], []])
    await ask((admin) => admin.createTopics({ topics: [{ topic: "plain.spare" }] }))
    const client = new Cluster(parseAddress(store))
    onTestFinished(() => client.close())
    await deleteTopic(client, "plain.spare")
    await eventually(async () => expect(await ask((admin) => admin.listTopics())).not.toContain("plain.spare"))
  })

  test("settings that a policy refuses are left out, and a refusal that remains is quoted", async () => {
    const setting = async (name, configName) => {
      const resources = [{ type: ConfigResourceTypes.TOPIC, name, configNames: [configName] }]
      return (await ask((admin) => admin.describeConfigs({ resources }))).resources[0].configEntries[0].configValue
    }
    for (const name of ["named", "unnamed"]) {
      expect(await run(storeAt(name))).toBe(1)
      expect(await setting(`${name}.registry`, "cleanup.policy")).toBe("compact")
    }
    expect(await setting("named.mail", "retention.ms")).toBe("600000")
    expect(await warningsOf(storeAt("named"))).toContainEqual(
      expect.objectContaining({ message: expect.stringContaining("min.insync.replicas=1") }),
    )
    await expect(run(storeAt("never"))).rejects.toThrow("the broker's policy refuses it: Ask the platform team.")
  })

  test("topics with too few copies have a standing warning, unless the URL asks for so few", async () => {
    await run(storeAt("weak?replication=1"))
    expect(await warningsOf(storeAt("weak"))).toEqual([])
    await run(storeAt("weak"))
    expect(await warningsOf(storeAt("weak"))).toContainEqual(
      expect.objectContaining({ place: "topic weak.registry", message: expect.stringContaining("factor is only 1") }),
    )
  })

  test("a runner starts just after a leader has died, and no new topic is weaker for it", async () => {
    await run(storeAt("early"))
    const [{ partitions }] = (await ask((admin) => admin.fetchTopicMetadata({ topics: ["early.mail"] }))).topics
    await cluster.kill(partitions[0].leader)
    expect(await run(storeAt("early"), 2)).toBe(2)

    if (mode === "kraft") expect([await run(storeAt("late")), await copiesOf("late")]).toEqual([1, [3]])
    else {
      await expect(run(storeAt("late"))).rejects.toThrow("needs 3 copies, and only 2 of the 3 brokers are up")
      expect([await run(storeAt("late?replication=2")), await copiesOf("late")]).toEqual([1, [2]])
    }
  })
})
