import { createHash, randomBytes } from "node:crypto"
import type { Json, JsonSchema } from "@tailrace/documents"
import {
  Blocked,
  Collection,
  type Failure,
  isCollection,
  type Pipeline,
  readBy,
  suggest,
  type Task,
  writtenBy,
} from "@tailrace/pipeline"
import type { Shard, StoreReader, StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { FailureReport, WarningReport } from "./report.js"
import { shardsOf, writersOf } from "./topology.js"

/** What a store keeps of its pipeline, and what operators have asked for. It holds no connector's config. */
export interface Manifest {
  /** For the collections that give none of their own. */
  readonly redactSalt: string
  readonly collections: ReadonlyArray<StoredCollection>
  readonly tasks: ReadonlyArray<StoredTask>
  readonly paused: ReadonlyArray<string>
  /** By task and collection: how often `backfill` was asked for. It is added to the bindings' own counters. */
  readonly backfills: ReadonlyArray<readonly [task: string, collection: string, count: number]>
  /** Why tasks stopped for good in the last run. */
  readonly failures: ReadonlyArray<readonly [task: string, failure: FailureReport]>
  readonly warnings: ReadonlyArray<StoredWarning>
  /** For a pipeline that has no file, as a mirror has none: what its command made it from. */
  readonly madeFrom: Json
}

export interface StoredWarning extends WarningReport {
  readonly task: string
  readonly topic: string
  /** It is kept, so that a condition which still holds at the next start does not stand again. */
  readonly acknowledged: boolean
}

export interface StoredCollection {
  readonly name: string
  readonly key: ReadonlyArray<string>
  readonly schema: JsonSchema
  readonly writers: ReadonlyArray<Shard>
}

export interface StoredTask {
  readonly name: string
  readonly kind: Task["_tag"]
  readonly connector: string | null
  readonly shards: ReadonlyArray<Shard>
  readonly reads: ReadonlyArray<string>
  readonly writes: ReadonlyArray<string>
}

const completed = (stored: Json | undefined): Manifest => ({
  redactSalt: randomBytes(16).toString("hex"),
  collections: [],
  tasks: [],
  paused: [],
  backfills: [],
  failures: [],
  warnings: [],
  madeFrom: null,
  ...(stored as Partial<Manifest> | undefined),
})

export const manifestIn = (store: StoreReader): Effect.Effect<Manifest, Failure> =>
  Effect.map(store.manifest, completed)

export const updateManifest = (
  store: StoreService,
  change: (manifest: Manifest) => Partial<Manifest>,
): Effect.Effect<Manifest, Failure> => {
  const updated = store.updateManifest((stored) => {
    const manifest = completed(stored)
    return { ...manifest, ...change(manifest) } as unknown as Json
  })
  return Effect.map(updated, completed)
}

/** The part of a manifest that describes a pipeline which is starting. */
export function describePipeline(pipeline: Pipeline): Pick<Manifest, "collections" | "tasks" | "failures"> {
  const writers = writersOf(pipeline)
  const names = (collections: ReadonlyArray<Collection>): Array<string> => [
    ...new Set(collections.map(({ name }) => name)),
  ]
  return {
    collections: pipeline.collections.map(({ name, key, readSchema }) => ({
      name,
      key,
      schema: readSchema.json,
      writers: writers.get(name) ?? [],
    })),
    tasks: pipeline.tasks.map((task) => ({
      name: task.name,
      kind: task._tag,
      connector: task._tag === "Derivation" ? null : task.connector.name,
      shards: shardsOf(task),
      reads: names(readBy(task)),
      writes: names(writtenBy(task)),
    })),
    failures: [],
  }
}

/**
 * What processes must agree on to run a pipeline together. Configs are left out, since addresses and credentials
 * differ from one machine to the next, and so is code, which cannot be compared.
 */
export function fingerprintOf(pipeline: Pipeline): string {
  const parts = pipeline.tasks.map((task) => [
    task.onError,
    task._tag === "Derivation" ? task.transforms : task.bindings,
  ])
  const text = JSON.stringify([describePipeline(pipeline), parts], (_, value: unknown) =>
    isCollection(value) ? value.name : typeof value === "bigint" ? String(value) : value,
  )
  return createHash("sha256").update(text).digest("hex").slice(0, 16)
}

/** The task with the backfills that operators have asked for. */
export function withBackfills(task: Task, { backfills }: Manifest): Task {
  const asked = new Map(
    backfills.filter(([name]) => name === task.name).map(([, collection, count]) => [collection, count]),
  )
  if (asked.size === 0 || task._tag === "Derivation") return task
  const raised = ({ name }: Collection, own = 0): number => own + (asked.get(name) ?? 0)
  if (task._tag === "Capture") {
    return {
      ...task,
      bindings: task.bindings.map((binding) => ({ ...binding, backfill: raised(binding.target, binding.backfill) })),
    }
  }
  const bindings = task.bindings.map(({ source, ...binding }) => ({
    ...binding,
    source: { ...source, backfill: raised(source.collection, source.backfill) },
  }))
  return { ...task, bindings }
}

/** The item of that name, or a failure that lists those there are. */
export function named<Item extends { readonly name: string }>(
  items: ReadonlyArray<Item>,
  name: string,
  kind: string,
): Effect.Effect<Item, Blocked> {
  const found = items.find((item) => item.name === name)
  if (found !== undefined) return Effect.succeed(found)
  const names = items.map((item) => item.name)
  const remedy = suggest(name, names, `There are: ${names.join(", ") || "none"}.`)
  return Effect.fail(new Blocked({ place: name, message: `there is no such ${kind}`, remedy }))
}

/** A collection as the last runner knew it, and the shards that write it. */
export const storedCollection = (
  store: StoreReader,
  name: string,
): Effect.Effect<{ collection: Collection; writers: ReadonlyArray<Shard> }, Failure> =>
  manifestIn(store).pipe(
    Effect.flatMap(({ collections }) => named(collections, name, "collection")),
    Effect.map(({ schema, key, writers }) => ({
      collection: new Collection(name, { schema: typeof schema === "boolean" ? {} : schema, key: key as [string] }),
      writers,
    })),
  )
