import { existsSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { delegatedJournal } from "../delegates.js"
import { attempt, type Connection, openForReading } from "../sqlite/connection.js"
import { EMPTY_VIEW } from "../sqlite/state-table.js"
import { type Shard, Store, type StoreReader, type StoreService, type StoreSnapshot } from "../store.js"
import { TailCache } from "../tail-cache.js"
import { nextTurn } from "../waiters.js"
import { compactStep } from "./compaction.js"
import { DirectoryIndex, lockDirectory } from "./directory.js"
import { FileJournal, LiveJournal } from "./journal.js"
import { openShardFile, shardPath } from "./shard-file.js"
import { viewOf } from "./shard-view.js"
import { ShardWriter } from "./shard-writer.js"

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

/** Keeps every other runner out of a data directory, creating it if need be. */
export const holdDirectory = (directory: string): Effect.Effect<void, Failure, Scope.Scope> =>
  closing(directory, () => lockDirectory(directory))

const make = (directory: string, isDurable: boolean): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  Effect.zipRight(holdDirectory(directory), attach(directory, isDurable))

const attach = (directory: string, isDurable: boolean): Effect.Effect<StoreService, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const index = yield* closing(directory, () => DirectoryIndex.forWriting(directory, isDurable))
    const tail = new TailCache()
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
      create: (shard) => attempt(shardPath(directory, shard), () => void fileOf(shard)),
      updateManifest: (change) => attempt(directory, () => index.updateManifest(change)),
      notice: (shard) => Effect.suspend(() => files.get(shardPath(directory, shard))?.journal.refresh ?? Effect.void),
      journal: (shard, reader) =>
        attempt(shardPath(directory, shard), () => {
          const { journal } = fileOf(shard)
          return reader ? { ...delegatedJournal(journal), read: (offset) => journal.read(offset, reader) } : journal
        }),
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
            // SQLite commits synchronously. Letting the event loop turn afterwards is what lets the next transaction gather.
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

export const temporaryDirectory: Effect.Effect<string, Failure, Scope.Scope> = Effect.acquireRelease(
  attempt(tmpdir(), () => mkdtempSync(join(tmpdir(), "tailrace-"))),
  (directory) => Effect.sync(() => rmSync(directory, { recursive: true, force: true })),
)

/** The store of one machine: a directory with one SQLite file a shard. */
export const EmbeddedStore = {
  /** Holds the directory, creating it if need be. A second runner there is refused. */
  layer: (directory: string): Layer.Layer<Store, Failure> => Layer.scoped(Store, make(resolve(directory), true)),

  /** For a worker of the runner that holds the directory. */
  attached: (directory: string): Layer.Layer<Store, Failure> => Layer.scoped(Store, attach(resolve(directory), true)),

  /** As `layer`, but it never waits for the disk, and so would not survive a loss of power. For simulations. */
  scratch: (directory: string): Layer.Layer<Store, Failure> => Layer.scoped(Store, make(resolve(directory), false)),

  /** A store that is removed when its scope closes, and so never waits for the disk. For tests and scratch work. */
  temporary: Layer.scoped(
    Store,
    Effect.flatMap(temporaryDirectory, (directory) => make(directory, false)),
  ),

  /** Reads a directory without holding it, whether or not a runner does. Compaction cannot overtake it before `thaw`. */
  reader: (directory: string): Effect.Effect<StoreSnapshot, Failure, Scope.Scope> =>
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
