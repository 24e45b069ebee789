import { once } from "node:events"
import { connect } from "node:net"
import { Capture } from "@tailrace/pipeline"
import { Effect, Exit, Logger, Schema, Scope } from "effect"
import { Kafka, logLevel } from "kafkajs"
import { Pipeline } from "tailrace"
import { onTestFinished } from "vitest"
import { launch } from "../../apps/runner/src/launch.js"
import { readFrame } from "../../packages/connectors/kafka/src/network/frames.js"
import { Reader, Writer } from "../../packages/connectors/kafka/src/protocol/bytes.js"
import { string } from "../../packages/connectors/kafka/src/protocol/codec.js"
import { APIS } from "../../packages/connectors/kafka/src/protocol/messages.js"
import { endpointOf } from "../../packages/runtime/src/serving/endpoints.js"
import { eventually } from "./fixtures.js"

export const TASK = "shop/kafka"
export const TOKEN = "a-token-for-tests"

/** A capture of a list of transactions that may grow while it runs. */
export const growingCapture = (collections, transactions, name = "source") =>
  Capture.make(
    name,
    {
      name: "growing",
      config: Schema.Struct({}),
      resource: Schema.Struct({}),
      run: ({ checkpoint, emit }) =>
        Effect.gen(function* () {
          for (let index = checkpoint ?? 0; ; index++) {
            while (index >= transactions.length) yield* Effect.sleep(5)
            yield* emit({ changes: transactions[index], checkpoint: index + 1 })
          }
        }),
    },
    { config: {}, bindings: collections.map((target) => ({ target, resource: {} })) },
  )

/** Runs the parts in this process, and returns once their endpoints are serving or have failed. */
export async function serving(options, ...parts) {
  const logs: Array<string> = []
  const logger = Logger.make(({ message }) => void logs.push([message].flat().join(" ")))
  const scope = Effect.runSync(Scope.make())
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(stop)
  const { shards, store } = await launch(Pipeline.make(...parts), options).pipe(
    Scope.extend(scope),
    Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
    Effect.runPromise,
  )
  const endpoints = shards.filter(({ kind }) => kind === "Materialization")
  await eventually(() => {
    if (endpoints.some(({ state }) => state === "starting")) throw new Error("it is still starting")
  })
  const [status] = endpoints
  /** Of the first task's journal. */
  const firstBatch = () =>
    Effect.runPromise(Effect.flatMap(store.journal(shards[0].shard), (journal) => journal.read(0)))
  const report = () => endpointOf(status)
  /** Waits until the first endpoint's topics have had this many records. */
  const holds = (count) =>
    eventually(() => {
      const found = report()?.topics.reduce((sum, { records }) => sum + records, 0)
      if (found !== count) throw new Error(`it holds ${found} records\n${logs.join("\n")}`)
    })
  return { firstBatch, logs, stop, status, store, report, holds }
}

export const kafkajs = (address, options = {}) =>
  new Kafka({
    brokers: [address],
    sasl: { mechanism: "plain", username: TASK, password: TOKEN },
    logLevel: logLevel.NOTHING,
    retry: { initialRetryTime: 50, maxRetryTime: 500, retries: 200 },
    ...options,
  })

export async function adminOf(client) {
  const admin = client.admin()
  onTestFinished(() => admin.disconnect())
  await admin.connect()
  return admin
}

/** A member of a group, which gathers what it reads from the topic's start or the group's offsets. */
export async function consume(client, topic, groupId, options = {}) {
  const consumer = client.consumer({ groupId, maxWaitTimeInMs: 50, heartbeatInterval: 50, ...options })
  const member = { records: [], partitions: [], leave: () => consumer.disconnect() }
  onTestFinished(member.leave)
  consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => {
    member.partitions = payload.memberAssignment[topic] ?? []
  })
  await consumer.subscribe({ topic, fromBeginning: true })
  await consumer.run({
    eachBatch: async ({ batch: { messages, partition } }) => {
      for (const message of messages) member.records.push({ ...message, partition, offset: Number(message.offset) })
    },
  })
  return member
}

/** Reads as a new group until it has `count` records. */
export async function readRecords(client, topic, count) {
  const { records, leave } = await consume(client, topic, `once-${Math.random()}`)
  await eventually(() => {
    if (records.length < count) throw new Error(`it has read ${records.length} records`)
  })
  await leave()
  return records
}

export function requestFrame(name, body = {}, version = APIS[name].max) {
  const header = new Writer(version, false)
  header.int(APIS[name].key, 2)
  header.int(version, 2)
  header.int(7, 4)
  string.write(header, "test")
  const writer = new Writer(version, version >= APIS[name].flexibleFrom)
  writer.noTags()
  APIS[name].request.write(writer, body)
  return Buffer.concat([...header.pieces, ...writer.pieces])
}

/** A client that sends exactly what it is told to. `call` gives `undefined` if the connection is closed instead. */
export async function rawClient(address, credentials = [TASK, TOKEN]) {
  const socket = connect(Number(address.split(":")[1]), "127.0.0.1").on("error", () => {})
  onTestFinished(() => void socket.destroy())
  await once(socket, "connect")
  const send = (frame) => {
    const length = Buffer.alloc(4)
    length.writeInt32BE(frame.length)
    socket.write(Buffer.concat([length, frame]))
  }
  const receive = () => readFrame(socket, 2 ** 30)
  const call = async (name, body = {}, version = APIS[name].max) => {
    send(requestFrame(name, body, version))
    const frame = await receive()
    if (frame === undefined) return undefined
    const reader = Object.assign(new Reader(frame.subarray(4)), {
      version,
      flexible: version >= APIS[name].flexibleFrom,
    })
    if (name !== "apiVersions") reader.skipTags()
    return APIS[name].response.read(reader)
  }
  const logIn = async (user, password) => {
    await call("saslHandshake", { mechanism: "PLAIN" })
    return call("saslAuthenticate", { credentials: Buffer.from(`\0${user}\0${password}`) })
  }
  const fetch = async (name, offset, { maxBytes = 1e6, ...options } = {}) => {
    const answer = await call("fetch", { maxBytes, ...options, topics: [{ name, partitions: [{ offset, maxBytes }] }] })
    return answer.topics[0].partitions[0]
  }
  const commit = async (group, name, offset) => {
    const answer = await call("offsetCommit", { group, generation: -1, topics: [{ name, partitions: [{ offset }] }] })
    return answer.topics[0].partitions[0].error
  }
  if (credentials !== null) await logIn(...credentials)
  return { socket, send, receive, call, logIn, fetch, commit }
}
