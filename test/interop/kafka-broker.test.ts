import { Kafka, logLevel, Partitioners } from "kafkajs"
import { expect, onTestFinished, test } from "vitest"
import { eventually } from "../support/fixtures.js"
import startKafka from "../support/services/kafka.js"

test("the test broker keeps committed transactions over a restart, and hides aborted ones", async () => {
  const server = await startKafka()
  onTestFinished(() => server.stop())
  const kafka = new Kafka({ brokers: [new URL(server.url).host], logLevel: logLevel.NOTHING, retry: { retries: 12 } })
  const producer = kafka.producer({ transactionalId: "writer", createPartitioner: Partitioners.DefaultPartitioner })
  await producer.connect()
  for (const ending of ["abort", "commit"]) {
    const transaction = await producer.transaction()
    await transaction.send({ topic: "events", messages: [{ value: ending }] })
    await transaction[ending]()
  }
  await producer.disconnect()
  await server.restart()

  const consumer = kafka.consumer({ groupId: "reader", maxWaitTimeInMs: 100 })
  onTestFinished(() => consumer.disconnect())
  const values = []
  await consumer.subscribe({ topic: "events", fromBeginning: true })
  await consumer.run({ eachMessage: async ({ message }) => void values.push(String(message.value)) })
  await eventually(() => expect(values).toEqual(["commit"]))
})
