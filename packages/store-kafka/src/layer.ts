import { mkdirSync } from "node:fs"
import { Blocked, type Failure, Warnings } from "@tailrace/pipeline"
import {
  EMPTY_VIEW,
  type StoreReader,
  type StoreService,
  type StoreSnapshot,
  shardName,
  temporaryDirectory,
} from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Address } from "./address.js"
import { Cluster } from "./client/cluster.js"
import { promised } from "./client/errors.js"
import { ensureTopics, topicExists } from "./client/topics.js"
import type { KafkaShard } from "./kafka-shard.js"
import { Names } from "./names.js"
import { Registry } from "./registry.js"
import { type KafkaStoreOptions, Shards } from "./shards.js"

export const connect = (address: Address): Effect.Effect<Cluster, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => new Cluster(address)),
    (cluster) => Effect.sync(() => cluster.close()),
  )

const holding = (cluster: Cluster, options: KafkaStoreOptions): Effect.Effect<Shards, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => new Shards(cluster, options)),
    (shards) => Effect.sync(() => shards.each((shard) => shard.close())),
  )

const registryReader = ({ registry }: Shards, id: string): Omit<StoreReader, "journal" | "peek"> => ({
  id,
  shards: promised(async () => (await registry.shards()).map(({ task, range }) => ({ task, range }))),
  manifest: promised(() => registry.manifest()),
})

/** The store that any number of runners share, made if it is new. */
export const openKafkaStore = (
  cluster: Cluster,
  options: KafkaStoreOptions,
): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const shards = yield* holding(cluster, options)
    const { names, registry } = shards
    const common = yield* promised(async () => {
      mkdirSync(options.directory, { recursive: true })
      const warnings = await ensureTopics(cluster, [names.registry])
      // Mail that is lost is sent again.
      await ensureTopics(cluster, [names.mail])
      return warnings
    })
    const id = yield* promised(() => registry.found())
    return {
      ...registryReader(shards, id),
      create: (shard) => promised(async () => void (await shards.check(shard))),
      remove: (shard) => promised(() => shards.remove(shard)),
      updateManifest: (change) => promised(() => registry.updateManifest(change)),
      notice: () => Effect.void,
      peek: (shard) => promised(async () => (await shards.get(shard)).view(true)),
      journal: (shard, reader) =>
        promised(async () => {
          const { journal } = await shards.get(shard)
          return reader === undefined ? journal : journal.sharedWith(reader)
        }),
      compact: (shard, request) =>
        Effect.flatMap(
          promised(() => shards.get(shard)),
          ({ journal, compactor }) =>
            Effect.flatMap(journal.head, (head) => promised(() => compactor.step(request, head))),
        ),
      open: (shard) =>
        Effect.gen(function* () {
          const { found, warnings } = yield* promised(() => shards.check(shard))
          yield* Warnings.report(`topics of ${shardName(shard)}`, [...common, ...warnings])
          // A restore may take long, so a stop does not wait for it: the owner is let go whenever it comes.
          const opening = found.open()
          let release = (): void => void opening.then((owner) => found.release(owner)).catch(() => {})
          yield* Effect.addFinalizer(() => Effect.sync(() => release()))
          const owner = yield* promised(() => opening)
          release = () => found.release(owner)
          return owner
        }),
    }
  })

export const isKafkaStore = (cluster: Cluster): Effect.Effect<boolean, Failure> =>
  promised(async () => {
    const { name } = new Names(cluster.address.name).registry
    return (await topicExists(cluster, name)) && (await new Registry(cluster, name).id()) !== undefined
  })

/** Reads a store beside its runners, with copies that are gone when the scope closes. */
export const readKafkaStore = (cluster: Cluster): Effect.Effect<StoreSnapshot, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const remedy = "Give the --store that the pipeline runs with, its name included."
    const neverRun = (message: string): Blocked => new Blocked({ place: cluster.address.place, message, remedy })
    if (!(yield* isKafkaStore(cluster))) return yield* neverRun("no pipeline has run in this store")
    const shards = yield* holding(cluster, { directory: yield* temporaryDirectory })
    const pinned = new Map<KafkaShard, Promise<void>>()
    let isFrozen = true
    return {
      ...registryReader(shards, (yield* promised(() => shards.registry.id())) as string),
      journal: (shard) =>
        promised(async () => {
          if (!(await shards.registry.find(shard))) throw neverRun(`${shard.task} has not run in this store`)
          const found = await shards.get(shard)
          if (isFrozen && !pinned.has(found)) pinned.set(found, found.journal.pin())
          await pinned.get(found)
          return found.journal
        }),
      peek: (shard) =>
        promised(async () =>
          (await shards.registry.find(shard)) ? (await shards.get(shard)).view(!isFrozen) : EMPTY_VIEW,
        ),
      thaw: Effect.sync(() => {
        isFrozen = false
        shards.each(({ journal }) => journal.disown())
      }),
    }
  })
