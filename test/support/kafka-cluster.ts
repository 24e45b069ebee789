import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { connect } from "node:net"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { runProgram } from "./install.js"
import { freePort } from "./ports.js"
import { launchServer } from "./server-process.js"
import { CLUSTER_ID, isRegistered, kafkaClassPath } from "./services/kafka.js"

const LAST_WITH_ZOOKEEPER = "3.9.1"
const IDS = [1, 2, 3]
const SMALL = [
  "-Xmx300m",
  "-XX:TieredStopAtLevel=1",
  "-XX:+UseSerialGC",
  "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]

/** Starts three real brokers on loopback, with the policy of TopicPolicy.java. */
export async function startKafkaCluster(mode: "kraft" | "zookeeper") {
  const jars = await kafkaClassPath(mode === "zookeeper" ? LAST_WITH_ZOOKEEPER : undefined)
  const cwd = mkdtempSync(join(tmpdir(), "tailrace-kafka-"))
  await runProgram("javac", ["-proc:none", "-cp", jars, "-d", cwd, join(import.meta.dirname, "TopicPolicy.java")])
  const java = [...SMALL, "-cp", jars + delimiter + cwd]
  const newAddresses = (): Promise<Array<string>> => Promise.all(IDS.map(async () => `127.0.0.1:${await freePort()}`))
  const [brokers, controllers] = [await newAddresses(), await newAddresses()]
  const write = (name: string, settings: Record<string, unknown>): void =>
    writeFileSync(
      join(cwd, name),
      Object.entries(settings)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(""),
    )
  const running = new Map<number, () => Promise<void>>()

  if (mode === "zookeeper") {
    const clientPort = Number(controllers[0]?.split(":")[1])
    write("zoo.cfg", {
      dataDir: "zoo",
      clientPort,
      clientPortAddress: "127.0.0.1",
      tickTime: 1000,
      "admin.enableServer": false,
    })
    const isListening = async (): Promise<boolean> => {
      const socket = connect(clientPort, "127.0.0.1")
      await once(socket, "connect")
      return socket.destroy().destroyed
    }
    running.set(
      0,
      await launchServer(
        ["java", ...java, "org.apache.zookeeper.server.ZooKeeperServerMain", "zoo.cfg"],
        { cwd },
        isListening,
      ),
    )
  }
  for (const id of IDS) {
    const own = `PLAINTEXT://${brokers[id - 1]}`
    write(`${id}.properties`, {
      ...(mode === "zookeeper"
        ? {
            "broker.id": id,
            listeners: own,
            "zookeeper.connect": controllers[0],
            "zookeeper.session.timeout.ms": 10_000,
            "zookeeper.connection.timeout.ms": 60_000,
          }
        : {
            ...{ "node.id": id, "process.roles": "broker,controller", "controller.listener.names": "CONTROLLER" },
            listeners: `${own},CONTROLLER://${controllers[id - 1]}`,
            "controller.quorum.voters": IDS.map((voter) => `${voter}@${controllers[voter - 1]}`),
          }),
      "advertised.listeners": own,
      "log.dirs": `data-${id}`,
      "create.topic.policy.class.name": "TopicPolicy",
      "offsets.topic.num.partitions": 3,
      "transaction.state.log.num.partitions": 3,
      "group.initial.rebalance.delay.ms": 0,
      "log.cleaner.dedupe.buffer.size": 16 * 2 ** 20,
      "log.index.size.max.bytes": 2 ** 20,
    })
    if (mode === "kraft")
      await runProgram(
        "java",
        [...java, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", `${id}.properties`],
        { cwd },
      )
  }
  const start = async (id: number): Promise<void> => {
    const isReady = (): Promise<boolean> => isRegistered(brokers[id - 1] ?? "")
    running.set(id, await launchServer(["java", ...java, "kafka.Kafka", `${id}.properties`], { cwd }, isReady))
  }
  await Promise.all(IDS.map(start))
  return {
    /** Their addresses, in the order of their ids, from 1. */
    brokers,
    kill: async (id: number): Promise<void> => running.get(id)?.(),
    async stop(): Promise<void> {
      await Promise.all([...running.values()].map((kill) => kill()))
      rmSync(cwd, { recursive: true, force: true })
    },
  }
}
