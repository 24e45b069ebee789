import { randomBytes } from "node:crypto"
import { Kafka, logLevel } from "kafkajs"
import { afterAll, beforeAll, onTestFinished } from "vitest"
import startKafka, { type KafkaServer } from "./services/kafka.js"

/** One broker for a file's tests. */
export function useBroker(...options: Parameters<typeof startKafka>) {
  let server: KafkaServer
  beforeAll(async () => {
    server = await startKafka(...options)
  }, 600_000)
  afterAll(() => server?.stop())
  return {
    restart: () => server.restart(),
    address: () => server.url.replace("kafka://", ""),
    /** The URL of a store that nobody has used. */
    freshStore: () => `${server.url}/test-${randomBytes(4).toString("hex")}`,
    /** Another make of client, for looking at a store and for harming it. */
    async admin() {
      const admin = new Kafka({ brokers: [server.url.replace("kafka://", "")], logLevel: logLevel.NOTHING }).admin()
      await admin.connect()
      onTestFinished(() => admin.disconnect())
      return admin
    },
  }
}
