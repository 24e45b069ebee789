import { join } from "node:path"
import { Blocked, type Failure, guard, type Pipeline } from "@tailrace/pipeline"
import { fingerprintOf, placeablesOf } from "@tailrace/runtime"
import {
  EmbeddedStore,
  holdDirectory,
  isDataDirectory,
  type Peers,
  Store,
  type StoreService,
  type StoreSnapshot,
  temporaryDirectory,
} from "@tailrace/store"
import type * as Kafka from "@tailrace/store-kafka"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"

/** Where a pipeline's journals, state and checkpoints are. */
export interface StoreChoice {
  readonly dataDir: string
  /** A `kafka://` URL. The data directory then holds only copies. */
  readonly store?: string | undefined
}

/** The client is loaded here, and so only by those who ask for Kafka. */
export const onKafka = <A>(
  url: string,
  use: (kafka: typeof Kafka, cluster: Kafka.Cluster) => Effect.Effect<A, Failure, Scope.Scope>,
): Effect.Effect<A, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const kafka = yield* Effect.promise(() => import("@tailrace/store-kafka"))
    return yield* use(kafka, yield* kafka.connect(yield* guard(() => kafka.parseAddress(url))))
  })

export const built = (layer: Layer.Layer<Store, Failure>): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  Effect.map(Layer.build(layer), (context) => Context.get(context, Store))

/** For messages. */
export const placeOf = ({ dataDir, store }: StoreChoice): string => (store === undefined ? dataDir : "this Kafka store")

export const hasRunIn = ({ dataDir, store }: StoreChoice): Effect.Effect<boolean, Failure> =>
  store === undefined
    ? Effect.sync(() => isDataDirectory(dataDir))
    : Effect.scoped(onKafka(store, (kafka, cluster) => kafka.isKafkaStore(cluster)))

/** Reads a store whether or not it has runners. It fails if no pipeline has run there. */
export const readStore = ({ dataDir, store }: StoreChoice): Effect.Effect<StoreSnapshot, Failure, Scope.Scope> =>
  store === undefined
    ? EmbeddedStore.reader(dataDir)
    : onKafka(store, (kafka, cluster) => kafka.readKafkaStore(cluster))

/** Opens a store for a command that changes it. It fails if the store has a runner. */
export const holdStore = ({ dataDir, store }: StoreChoice): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  store === undefined
    ? built(EmbeddedStore.layer(dataDir))
    : onKafka(store, (kafka, cluster) =>
        Effect.gen(function* () {
          if ((yield* kafka.membersOf(cluster)).length === 0)
            return yield* kafka.openKafkaStore(cluster, { directory: yield* temporaryDirectory })
          const remedy = "Stop them first. One that was killed counts for ten seconds more."
          return yield* new Blocked({ place: cluster.address.place, message: "runners are using this store", remedy })
        }),
      )

export const withStore = <A, E>(
  choice: StoreChoice,
  action: Effect.Effect<A, E, Store>,
): Effect.Effect<A, E | Failure> => Effect.scoped(Effect.provideServiceEffect(action, Store, holdStore(choice)))

/** How long a run that is meant to end waits for brokers that are out of reach. */
const PATIENCE_MILLIS = 60_000

/** Opens a Kafka store as one of its runners' processes. `slot` is 0 for a runner itself, and counts its workers. */
export const joinKafka = (
  pipeline: Pipeline,
  { dataDir, store, untilIdle }: StoreChoice & { readonly store: string; readonly untilIdle?: boolean | undefined },
  slot: number,
): Effect.Effect<{ readonly store: StoreService; readonly peers: Peers }, Failure, Scope.Scope> =>
  onKafka(store, (kafka, cluster) =>
    Effect.gen(function* () {
      const directory = join(dataDir, "kafka", String(slot))
      yield* holdDirectory(slot === 0 ? dataDir : directory)
      const opened = yield* kafka.openKafkaStore(cluster, { directory })
      const peers = yield* kafka.joinGroup(cluster, {
        fingerprint: fingerprintOf(pipeline),
        shards: placeablesOf(pipeline),
        isPrimary: slot === 0,
        patienceMillis: untilIdle ? PATIENCE_MILLIS : Number.POSITIVE_INFINITY,
      })
      return { store: opened, peers }
    }),
  )
