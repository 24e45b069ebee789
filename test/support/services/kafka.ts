import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Kafka, logLevel } from "kafkajs"
import { mavenClassPath, runProgram } from "../install.js"
import { freePort } from "../ports.js"
import { launchServer } from "../server-process.js"

export interface KafkaServer {
  /** `kafka://127.0.0.1:PORT` */
  readonly url: string
  /** Kills it, and starts it again with its data on the same port. */
  restart(): Promise<void>
  stop(): Promise<void>
}

type Settings = Readonly<Record<string, string | number>>

const VERSION = "4.1.0"
export const CLUSTER_ID = "dGFpbHJhY2UtdGVzdHMtMQ"

/** The broker, and with it the Java client. */
export const kafkaClassPath = (version = VERSION): Promise<string> =>
  mavenClassPath(`kafka-${version}`, [`org.apache.kafka:kafka_2.13:${version}`, "org.slf4j:slf4j-simple:1.7.36"])

/** A port is open long before its broker is registered and can take a topic. */
export async function isRegistered(address: string): Promise<boolean> {
  const admin = new Kafka({ brokers: [address], logLevel: logLevel.NOTHING, retry: { retries: 0 } }).admin()
  try {
    await admin.connect()
    return (await admin.describeCluster()).brokers.length > 0
  } finally {
    await admin.disconnect()
  }
}

/** Starts a real Apache Kafka of one node on loopback, in a temporary directory. Transactions work on it. */
export default async function startKafka(
  overrides: Settings | ((plain: Settings) => Settings) = {},
  formatOptions: ReadonlyArray<string> = [],
): Promise<KafkaServer> {
  const classPath = await kafkaClassPath()
  const home = mkdtempSync(join(tmpdir(), "tailrace-kafka-"))
  const removeHome = (): void => rmSync(home, { recursive: true, force: true })
  const [broker, controller] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`]
  const plain = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.quorum.voters": `1@${controller}`,
    "controller.listener.names": "CONTROLLER",
    listeners: `PLAINTEXT://${broker},CONTROLLER://${controller}`,
    "advertised.listeners": `PLAINTEXT://${broker}`,
    "log.dirs": join(home, "data"),
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "log.cleaner.dedupe.buffer.size": 16 * 1024 * 1024,
  }
  const settings = { ...plain, ...(typeof overrides === "function" ? overrides(plain) : overrides) }
  const file = join(home, "server.properties")
  const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`)
  writeFileSync(file, lines.join(""))
  const java = ["-Xmx512m", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", classPath]
  const start = (): ReturnType<typeof launchServer> =>
    launchServer(["java", ...java, "kafka.Kafka", file], { cwd: home }, () => isRegistered(broker))
  let kill = await runProgram("java", [
    ...java,
    "kafka.tools.StorageTool",
    "format",
    "-t",
    CLUSTER_ID,
    "-c",
    file,
    ...formatOptions,
  ])
    .then(start)
    .catch((error) => {
      removeHome()
      throw error
    })
  return {
    url: `kafka://${broker}`,
    async restart() {
      await kill()
      kill = await start()
    },
    async stop() {
      await kill()
      removeHome()
    },
  }
}
