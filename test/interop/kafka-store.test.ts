import { join } from "node:path"
import { connect, openKafkaStore, parseAddress, readKafkaStore } from "@tailrace/store-kafka"
import { Effect } from "effect"
import { directory } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { storeConformance } from "../support/store-conformance.js"

const broker = useBroker()

storeConformance(() => {
  const [cluster, root] = [connect(parseAddress(broker.freshStore())), directory()]
  return {
    open: (machine) => Effect.flatMap(cluster, (each) => openKafkaStore(each, { directory: join(root, machine) })),
    read: Effect.flatMap(cluster, readKafkaStore),
  }
})
