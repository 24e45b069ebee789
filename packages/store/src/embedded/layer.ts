import { existsSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Shard, Store, type StoreReader, type StoreService } from "../store.js"
import { TailCache } from "../tail-cache.js"
import { compactStep } from "./compaction.js"
import { DirectoryIndex, lockDirectory } from "./directory.js"
import { FileJournal, LiveJournal } from "./journal.js"
import { openShardFile, shardPath } from "./shard-file.js"
import { EMPTY_VIEW, viewOf } from "./shard-view.js"
import { ShardWriter } from "./shard-writer.js"
import { attempt, type Connection, openForReading } from "./sqlite.js"

const TAIL_CACHE_BYTES = 12 * 1024 * 1024

/** SQLite commits synchronously. Letting the event loop turn afterwards is what lets the next transaction gather. */
const nextTurn: Effect.Effect<void> = Effect.async((resume) => {
  setImmediate(() => resume(Effect.void))
})

interface OpenFile {
  readonly reader: Connection
  readonly journal: LiveJournal
  writer?: ShardWriter
}

const closing = <A extends { close(): unknown }>(
  place: string,
  open: () => A,
): Effect.Effect<A, Failure, Scope.Scope> =>
  Effect.acquireRelease(attempt(place, open), (resource) => Effect.sync(() => resource.close()))

const make = (directory: string, isDurable: boolean): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    yield* closing(directory, () => lockDirectory(directory))
    const index = yield* closing(directory, () => DirectoryIndex.forWriting(directory, isDurable))
    const tail = new TailCache(TAIL_CACHE_BYTES)
    const files = new Map<string, OpenFile>()

    function fileOf(shard: Shard): OpenFile {
      const path = shardPath(directory, shard)
      const known = files.get(path)
      if (known !== undefined) return known
      if (index.has(shard) && !existsSync(path)) throw missingFile(path)
      const reader = openShardFile(path, isDurable)
      // It also compacts, which must not wait for a reader in another process.
      reader.pragma("busy_timeout = 0")
      index.add(shard)
      const file = { reader, journal: new LiveJournal(new FileJournal(reader), tail) }
      file.journal.publish(reader.prepare("SELECT head FROM tailrace_shard").pluck().get() as number, [])
      files.set(path, file)
      return file
    }
    function closeFile(path: string): void {
      files.get(path)?.writer?.close()
      files.get(path)?.reader.close()
      files.delete(path)
    }
    yield* Effect.addFinalizer(() => Effect.sync(() => [...files.keys()].forEach(closeFile)))

    return {
      ...indexReader(directory, index),
      saveManifest: (manifest) => attempt(directory, () => index.saveManifest(manifest)),
      journal: (shard) => attempt(shardPath(directory, shard), () => fileOf(shard).journal),
      peek: (shard) => attempt(shardPath(directory, shard), () => viewOf(fileOf(shard).reader)),
      compact: (shard, request) =>
        attempt(shardPath(directory, shard), () => {
          const { reader, journal, writer } = fileOf(shard)
          const step = (connection: Connection): boolean => {
            const hasMore = compactStep(connection, { ...request, upTo: Math.min(request.upTo, journal.committedHead) })
            journal.floor = connection.prepare("SELECT floor FROM tailrace_shard").pluck().get() as number
            return hasMore
          }
          return writer?.inTransaction ? writer.alongside(step) : step(reader)
        }),
      open: (shard) =>
        closing(shardPath(directory, shard), () => {
          const file = fileOf(shard)
          file.writer?.close()
          const connection = openShardFile(file.reader.name, isDurable)
          try {
            file.writer = new ShardWriter(connection, file.journal, isDurable ? nextTurn : Effect.yieldNow())
            return file.writer
          } catch (error) {
            connection.close()
            throw error
          }
        }),
      remove: (shard) =>
        attempt(directory, () => {
          const path = shardPath(directory, shard)
          closeFile(path)
          index.remove(shard)
          for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true })
        }),
    }
  })

const missingFile = (path: string): Blocked =>
  new Blocked({
    place: path,
    message: "this shard's file is missing",
    remedy: "Restore the data directory from a backup.",
  })

const indexReader = (directory: string, index: DirectoryIndex): Omit<StoreReader, "journal" | "peek"> => ({
  id: index.id,
  shards: attempt(directory, () => index.shards()),
  manifest: attempt(directory, () => index.manifest()),
})

const temporaryDirectory: Effect.Effect<string, Failure, Scope.Scope> = Effect.acquireRelease(
  attempt(tmpdir(), () => mkdtempSync(join(tmpdir(), "tailrace-"))),
  (directory) => Effect.sync(() => rmSync(directory, { recursive: true, force: true })),
)

/** The store of one machine: a directory with one SQLite file a shard. */
export const EmbeddedStore = {
  /** Holds the directory, creating it if need be. A second runner there is refused. */
  layer: (directory: string): Layer.Layer<Store, Failure> => Layer.scoped(Store, make(resolve(directory), true)),

  /** As `layer`, but it never waits for the disk, and so would not survive a loss of power. For simulations. */
  scratch: (directory: string): Layer.Layer<Store, Failure> => Layer.scoped(Store, make(resolve(directory), false)),

  /** A store that is removed when its scope closes, and so never waits for the disk. For tests and scratch work. */
  temporary: Layer.scoped(
    Store,
    Effect.flatMap(temporaryDirectory, (directory) => make(directory, false)),
  ),

  /**
   * Reads a directory without holding it, whether or not a runner does. Until `thaw`, each shard is seen as it was when
   * it was first read, so that a long read is not overtaken by compaction.
   */
  reader: (
    directory: string,
  ): Effect.Effect<StoreReader & { readonly thaw: Effect.Effect<void> }, Failure, Scope.Scope> =>
    Effect.gen(function* () {
      const index = yield* closing(directory, () => DirectoryIndex.forReading(resolve(directory)))
      const connections = new Map<string, Connection>()
      let isFrozen = true
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => [...connections.values()].map((connection) => connection.close())),
      )
      const reading = <A>(shard: Shard, read: (connection: Connection) => A): Effect.Effect<A, Failure> => {
        const path = shardPath(directory, shard)
        return attempt(path, () => {
          if (!connections.has(path)) connections.set(path, openForReading(path).exec(isFrozen ? "BEGIN" : ""))
          return read(connections.get(path) as Connection)
        })
      }
      return {
        ...indexReader(directory, index),
        journal: (shard) => reading(shard, (connection) => new FileJournal(connection)),
        peek: (shard) => Effect.suspend(() => (index.has(shard) ? reading(shard, viewOf) : Effect.succeed(EMPTY_VIEW))),
        thaw: Effect.sync(() => {
          for (const connection of isFrozen ? connections.values() : []) connection.exec("COMMIT")
          isFrozen = false
        }),
      }
    }),
}
