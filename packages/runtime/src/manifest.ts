import { randomBytes } from "node:crypto"
import type { Json, JsonSchema } from "@tailrace/documents"
import { Blocked, Collection, type Failure, type Pipeline, suggest } from "@tailrace/pipeline"
import type { Shard, StoreReader, StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { writersOf } from "./topology.js"

/** What a store keeps of its pipeline. It holds no connector's config, and so no secret. */
export type Manifest = {
  /** For the collections that give none of their own. */
  readonly redactSalt: string
  readonly collections: ReadonlyArray<{
    readonly name: string
    readonly key: ReadonlyArray<string>
    readonly schema: JsonSchema
    readonly writers: ReadonlyArray<Shard>
  }>
}

export const saveManifest = (store: StoreService, pipeline: Pipeline): Effect.Effect<Manifest, Failure> =>
  Effect.gen(function* () {
    const writers = writersOf(pipeline)
    const collections = pipeline.collections.map(({ name, key, readSchema }) => ({
      name,
      key,
      schema: readSchema.json,
      writers: writers.get(name) ?? [],
    }))
    const manifest: Manifest = { ...(yield* manifestIn(store)), collections }
    yield* store.saveManifest(manifest as unknown as Json)
    return manifest
  })

export const manifestIn = (store: StoreReader): Effect.Effect<Manifest, Failure> =>
  Effect.map(
    store.manifest,
    (manifest) =>
      (manifest as Manifest | undefined) ?? { redactSalt: randomBytes(16).toString("hex"), collections: [] },
  )

/** A collection as the last runner knew it, and the shards that write it. */
export const storedCollection = (
  store: StoreReader,
  name: string,
): Effect.Effect<{ collection: Collection; writers: ReadonlyArray<Shard> }, Failure> =>
  Effect.flatMap(manifestIn(store), ({ collections }) => {
    const found = collections.find((collection) => collection.name === name)
    if (found === undefined) {
      const names = collections.map((collection) => collection.name)
      const remedy = suggest(name, names, `The collections here are: ${names.join(", ") || "none"}.`)
      return Effect.fail(new Blocked({ place: name, message: "there is no such collection", remedy }))
    }
    const schema = typeof found.schema === "boolean" ? {} : found.schema
    const collection = new Collection(name, { schema, key: found.key as [string] })
    return Effect.succeed({ collection, writers: found.writers })
  })
