import { join } from "node:path"
import { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } from "kafkajs"
import { Collection, Pipeline, Runner } from "tailrace"
import { expect, test } from "vitest"
import { tlsFiles } from "../support/certificates.js"
import { directory, eventually } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { listCapture, memoryDestination, put } from "../support/memory-connectors.js"
import { freePort } from "../support/ports.js"

const { ca, files } = tlsFiles()
const port = await freePort()
const escaped = (pem) => pem.trim().replaceAll("\n", "\\n")

const broker = useBroker(
  (plain) => ({
    listeners: `${plain.listeners},SASL_SSL://127.0.0.1:${port}`,
    "advertised.listeners": `${plain["advertised.listeners"]},SASL_SSL://localhost:${port}`,
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
    "ssl.keystore.type": "PEM",
    "ssl.keystore.key": escaped(files["server.key"]),
    "ssl.keystore.certificate.chain": escaped(files["server.crt"]),
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
    "listener.name.sasl_ssl.plain.sasl.jaas.config":
      'org.apache.kafka.common.security.plain.PlainLoginModule required user_shop="p@ss/word";',
    "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config":
      "org.apache.kafka.common.security.scram.ScramLoginModule required;",
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
  }),
  ["--add-scram", "SCRAM-SHA-512=[name=shop,password=scrambled]"],
)

const events = Collection.make("events", {
  schema: { type: "object", properties: { id: { type: "integer" } } },
  key: ["id"],
})

test("over TLS and SASL, each thing that is lacking is named, and the rights that it names are enough", async () => {
  const authority = join(directory({ "ca.pem": ca }), "ca.pem")
  const destination = memoryDestination()
  const run = (credentials, options, count = 1) => {
    const source = listCapture(
      [events],
      Array.from({ length: count }, (_, id) => [put(events, { id })]),
    )
    const store = `kafka://${credentials}@localhost:${port}/shop?${options}`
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
  const plain = () => run("shop:p%40ss%2Fword", `sasl=plain&ca=${authority}`)
  const admin = await broker.admin()
  const grant = (resourceType, resourceName, ...operations) =>
    admin.createAcls({
      acl: operations.map((operation) => ({
        ...{ resourceType, resourceName, operation: AclOperationTypes[operation] },
        resourcePatternType: resourceName.endsWith(".") ? ResourcePatternTypes.PREFIXED : ResourcePatternTypes.LITERAL,
        ...{ principal: "User:shop", host: "*", permissionType: AclPermissionTypes.ALLOW },
      })),
    })
  const says = (pattern) => eventually(async () => expect(await plain()).toMatch(pattern))

  expect(await run("shop:x", "sasl=plain")).toMatch(/cannot be reached.*whether it wants tls or sasl/)
  expect(await run("shop:x", "sasl=plain&tls=true")).toMatch(/certificate.*the option ca/)
  expect(await run("shop:wrong", `sasl=plain&ca=${authority}`)).toMatch(/did not accept the credentials/)
  await says(/lacks a right on the topic shop.registry Grant it Create, Read, Write, Delete and DescribeConfigs/)
  await grant(AclResourceTypes.TOPIC, "shop.", "READ", "WRITE", "DELETE", "DESCRIBE_CONFIGS")
  await says(/the topic shop.registry is missing, and this user may not create it.*cleanup.policy=compact/)
  await grant(AclResourceTypes.TOPIC, "shop.", "CREATE")
  await says(/lacks a right on the transactional id shop.registry Grant it Write/)
  await grant(AclResourceTypes.TRANSACTIONAL_ID, "shop.", "WRITE")
  await says(/lacks a right on the group shop Grant it Read/)
  await grant(AclResourceTypes.GROUP, "shop", "READ")
  await says(/^done$/)
  expect(await run("shop:scrambled", `sasl=scram-sha-512&ca=${authority}`, 2)).toBe("done")
  expect(destination.rows(events)).toEqual([{ id: 0 }, { id: 1 }])
})
