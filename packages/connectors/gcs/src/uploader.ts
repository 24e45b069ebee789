import { createHash } from "node:crypto"
import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import { setImmediate as breathe } from "node:timers/promises"
import { createGzip } from "node:zlib"
import { Blocked, type Failure, guard, isFailure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Series, StagedFile } from "./series.js"
import type { Content, FileStorage } from "./storage.js"

const CONCURRENT_SERIES = 4

const nameTaken = (place: string): Blocked =>
  new Blocked({
    place,
    message: "this file exists, and this data directory did not write it",
    remedy:
      "The data directory was lost or restored from an older backup, or another task writes here.\n" +
      "Run with the right --data-dir, or run tailrace backfill for this task until it is past the highest v folder.",
  })

const inDoubt = (place: string): Blocked =>
  new Blocked({
    place,
    message: "this file exists, and it seems that this data directory did not write it",
    remedy: `${nameTaken(place).remedy}\nTo have the file's text compared, grant roles/storage.objectViewer.`,
  })

async function contentOf(series: Series, file: StagedFile, task: string, signal: AbortSignal): Promise<Content> {
  const hash = createHash("sha256")
  for (const text of series.textOf(file)) {
    hash.update(text)
    await breathe(undefined, { signal })
  }
  return {
    digest: hash.digest("hex"),
    bytes: file.bytes,
    ...{ task, signal },
    writeTo(target) {
      const text = Readable.from(series.textOf(file), { objectMode: false })
      return pipeline([text, ...(file.name.endsWith(".gz") ? [createGzip()] : []), target], { signal })
    },
  }
}

/** Sends the files that are ended, each once, and never takes another's file for its own. */
export class Uploader {
  /** Only the files that were waiting at the start can have been sent before. */
  private isReplay = true
  /** Those whose folders are known to be this task's. */
  private readonly owned = new Set<Series>()

  constructor(
    private readonly task: string,
    private readonly storage: FileStorage,
    private readonly allSeries: ReadonlyArray<Series>,
  ) {}

  /** Fails if another task writes a folder, or a name that is yet to be given is taken. */
  readonly checkNames: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { storage, allSeries } = this
    for (const { folder } of allSeries) yield* this.attempt(folder, () => this.checkWriter(folder))
    for (const name of allSeries.flatMap((series) => series.firstFreeNames)) {
      if (yield* this.attempt(name, () => storage.exists(name))) return yield* nameTaken(storage.placeOf(name))
    }
  })

  /** It comes before the files' commit, which so records whether their names are this data directory's. */
  readonly claimWaiting: Effect.Effect<void, Failure> = this.forWaiting(async (series, file, signal) => {
    const { claims } = this.storage
    if (claims === undefined || file.isClaimed || !(series.hasClaimed || claims.areNeeded())) return
    const isOurs = await claims.make(file.name)
    signal.throwIfAborted()
    if (isOurs) series.noteClaim(file)
  })

  readonly uploadWaiting: Effect.Effect<void, Failure> = Effect.map(
    this.forWaiting((series, file, signal) => this.upload(series, file, signal)),
    () => {
      this.isReplay = false
    },
  )

  private async upload(series: Series, file: StagedFile, signal: AbortSignal): Promise<void> {
    const { storage } = this
    if (!this.owned.has(series)) {
      await storage.markFolder?.(series.folder, this.task)
      await this.checkWriter(series.folder)
      this.owned.add(series)
    }
    const content = await contentOf(series, file, this.task, signal)
    if (!(await storage.create(file.name, content))) {
      await this.checkWriter(series.folder)
      const digest = await storage.digestOf(file.name)
      if (digest === undefined) {
        if (!(await this.wasSent(file))) throw inDoubt(storage.placeOf(file.name))
      } else if (digest !== content.digest) throw nameTaken(storage.placeOf(file.name))
    }
    signal.throwIfAborted()
    series.forget(file)
  }

  private async checkWriter(folder: string): Promise<void> {
    const writer = await this.storage.writerOf(folder)
    if (writer === undefined || writer === this.task) return
    const remedy = "Give this binding another path. If that task is gone, move its folder away and run again."
    throw new Blocked({ place: this.storage.placeOf(folder), message: `the task ${writer} writes this folder`, remedy })
  }

  /**
   * Whether a file that may not be read is this very one, sent before a crash. An earlier owner that could read left
   * no claims, so the first name gets the benefit of the doubt only once, and a refusal uses that up.
   */
  private async wasSent({ name, isFirst, isClaimed }: StagedFile): Promise<boolean> {
    return isClaimed && (!isFirst || (await this.storage.claims?.make(`${name}.taken`)) === true) && this.isReplay
  }

  private forWaiting(
    action: (series: Series, file: StagedFile, signal: AbortSignal) => Promise<void>,
  ): Effect.Effect<void, Failure> {
    const inOrder = (series: Series): Effect.Effect<void, Failure> =>
      Effect.gen(this, function* () {
        for (const file of yield* guard(() => [...series.waiting()]))
          yield* this.attempt(file.name, (signal) => action(series, file, signal))
      })
    return Effect.suspend(() =>
      Effect.forEach(this.allSeries, inOrder, { concurrency: CONCURRENT_SERIES, discard: true }),
    )
  }

  private attempt<A>(name: string, action: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, Failure> {
    return Effect.tryPromise({
      try: action,
      catch: (error) => (isFailure(error) ? error : this.storage.explain(error, name)),
    })
  }
}
