import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { ConfigResourceTypes } from "kafkajs"
import { Collection, Pipeline, Runner } from "tailrace"
import { Http } from "tailrace/http"
import { expect, onTestFinished, test } from "vitest"
import { tlsFiles } from "../support/certificates.js"
import { directory, eventually } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { listCapture, memoryDestination, put } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"

const [server, stranger] = [tlsFiles(), tlsFiles()]
const port = await freePort()
const escaped = (pem) => pem.trim().replaceAll("\n", "\\n")
const EXPIRY_MILLIS = 5000

const broker = useBroker((plain) => ({
  listeners: `${plain.listeners},SSL://127.0.0.1:${port}`,
  "advertised.listeners": `${plain["advertised.listeners"]},SSL://localhost:${port}`,
  "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SSL:SSL",
  "ssl.keystore.type": "PEM",
  "ssl.keystore.key": escaped(server.files["server.key"]),
  "ssl.keystore.certificate.chain": escaped(server.files["server.crt"]),
  "ssl.truststore.type": "PEM",
  "ssl.truststore.certificates": escaped(server.ca),
  "ssl.client.auth": "required",
  "compression.type": "zstd",
  "transactional.id.expiration.ms": EXPIRY_MILLIS,
  "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
  "producer.id.expiration.ms": EXPIRY_MILLIS,
  "producer.id.expiration.check.interval.ms": 500,
}))

const events = Collection.make("events", {
  schema: { type: "object", properties: { id: { type: "integer" } } },
  key: ["id"],
})

/** On a disk that has never seen the store. */
function run(store, count, destination) {
  const source = listCapture(
    [events],
    Array.from({ length: count }, (_, id) => [put(events, { id })]),
  )
  return Runner.start(Pipeline.make(source, destination.task([events])), {
    store,
    dataDir: directory(),
    untilIdle: true,
  })
    .then(({ done }) => done)
    .then(
      () => "done",
      ({ message, remedy }) => `${message} ${remedy}`,
    )
}

test("a broker that wants a client certificate takes one, and what is wrong with one is named", async () => {
  const root = directory({
    ca: server.ca,
    ...{ cert: server.files["server.crt"], key: server.files["server.key"] },
    ...{ otherCert: stranger.files["server.crt"], otherKey: stranger.files["server.key"] },
  })
  const destination = memoryDestination()
  const given = (files) => {
    const options = Object.entries({ ca: "ca", ...files }).map(([option, name]) => `${option}=${join(root, name)}`)
    return run(`kafka://localhost:${port}/shop?${options.join("&")}`, 1, destination)
  }
  expect(await given({})).toMatch(/the options cert and key/)
  expect(await given({ cert: "otherCert", key: "otherKey" })).toMatch(/the options cert and key/)
  expect(await given({ cert: "cert" })).toMatch(/cert and key go together/)
  expect(await given({ cert: "cert", key: "otherKey" })).toMatch(/a key that belongs to the certificate/)
  expect(await given({ cert: "cert", key: "key" })).toBe("done")
  expect(destination.rows(events)).toEqual([{ id: 0 }])
})

/** A store that has run once, although the broker's default is zstd, and whose topics are then given the codec. */
async function compressedWith(codec, destination) {
  const [store, admin] = [broker.freshStore(), await broker.admin()]
  expect(await run(store, 1, destination)).toBe("done")
  for (const name of (await admin.listTopics()).filter((topic) => topic.startsWith(store.split("/").at(-1)))) {
    const resource = { type: ConfigResourceTypes.TOPIC, name }
    const [{ configEntries }] = (await admin.describeConfigs({ resources: [resource] })).resources
    const kept = configEntries
      .filter(({ configName, isDefault }) => !isDefault && configName !== "compression.type")
      .map(({ configName, configValue }) => ({ name: configName, value: configValue }))
    await admin.alterConfigs({
      resources: [{ ...resource, configEntries: [...kept, { name: "compression.type", value: codec }] }],
    })
  }
  return store
}

test.each(["snappy", "zstd"])("topics that the broker would compress with %s are refused", async (codec) => {
  const destination = memoryDestination()
  const store = await compressedWith(codec, destination)
  await eventually(async () =>
    expect(await run(store, 1, destination)).toMatch(/cannot read Give it compression.type=producer/),
  )
})

test.each(["gzip", "lz4"])("topics that the broker compresses with %s are read", async (codec) => {
  const destination = memoryDestination()
  const store = await compressedWith(codec, destination)
  expect(await run(store, 2, destination)).toBe("done")
  const fresh = memoryDestination()
  expect(await run(store, 3, fresh)).toBe("done")
  expect(fresh.rows(events)).toEqual([{ id: 0 }, { id: 1 }, { id: 2 }])
})

test("a task that was idle until the broker forgot its producer goes on", async () => {
  const [listen, destination] = [`127.0.0.1:${await freePort()}`, memoryDestination()]
  const capture = Http.capture("in", { listen, paths: { "/": { target: events, idFromField: "id" } } })
  const runner = await Runner.start(
    Pipeline.make(capture, destination.task([{ source: events, deltaUpdates: true }])),
    {
      store: broker.freshStore(),
      dataDir: directory(),
    },
  )
  onTestFinished(() => runner.stop())
  const deliver = async (id) => {
    await eventually(async () =>
      expect((await fetch(`http://${listen}`, { method: "POST", body: JSON.stringify({ id }) })).status).toBe(200),
    )
    await eventually(() => expect(destination.rows(events).at(-1)).toMatchObject({ id }))
  }
  await deliver(1)
  await sleep(2 * EXPIRY_MILLIS)
  await deliver(2)
  expect(destination.rows(events).map(({ id }) => id)).toEqual([1, 2])
})
