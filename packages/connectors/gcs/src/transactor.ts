import { createHash } from "node:crypto"
import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import { setImmediate as breathe } from "node:timers/promises"
import { createGzip } from "node:zlib"
import {
  type Binding,
  Blocked,
  type Failure,
  guard,
  isFailure,
  type OpenRequest,
  parseDuration,
  type Row,
  type Transactor,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type FileOptions, type FilesResource, trimSlashes } from "./config.js"
import { type CsvFormat, csvFormat } from "./csv-format.js"
import { Series, type StagedFile } from "./series.js"
import type { Content, FileStorage } from "./storage.js"

interface Output {
  readonly binding: Binding<FilesResource>
  readonly format: CsvFormat
  readonly series: Series
}

const NO_UTF8 = "its text holds half of a surrogate pair, which UTF-8 cannot write"

export const folderOf = ({ prefix = "" }: FileOptions, { path }: FilesResource): string =>
  [prefix, path].map(trimSlashes).filter(Boolean).join("/")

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

async function contentOf(series: Series, file: StagedFile, signal: AbortSignal): Promise<Content> {
  const hash = createHash("sha256")
  for (const text of series.textOf(file)) {
    hash.update(text)
    await breathe(undefined, { signal })
  }
  return {
    digest: hash.digest("hex"),
    bytes: file.bytes,
    writeTo(target) {
      const text = Readable.from(series.textOf(file), { objectMode: false })
      return pipeline([text, ...(file.name.endsWith(".gz") ? [createGzip()] : []), target], { signal })
    },
  }
}

/** Rows wait in the shard's state until their file is ended, and `acknowledge` uploads the files that are. */
export const openFiles = (
  { config, bindings, state, reject }: OpenRequest<FileOptions, FilesResource>,
  storage: FileStorage,
): Effect.Effect<Transactor, Failure> =>
  Effect.gen(function* () {
    const attempt = <A>(name: string, action: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, Failure> =>
      Effect.tryPromise({ try: action, catch: (error) => (isFailure(error) ? error : storage.explain(error, name)) })

    const outputs = yield* guard(() =>
      bindings.map((binding): Output => {
        const { id, keys, values, document, resource, backfill } = binding
        const columns = [...keys, ...values, ...(document ? [document] : [])]
        const format = csvFormat(columns, config)
        const { delimiter, nullString, skipHeaders, formulas, compression, fileSizeLimit: sizeLimit } = config
        const signature = JSON.stringify([
          columns.map(({ field }) => field),
          delimiter,
          nullString,
          skipHeaders,
          formulas,
        ])
        const extension = compression === "gzip" ? ".csv.gz" : ".csv"
        const layout = { folder: folderOf(config, resource), extension, header: format.header, signature }
        return { binding, format, series: new Series(id, { ...layout, backfill, sizeLimit }, state) }
      }),
    )
    for (const name of outputs.flatMap(({ series }) => series.firstFreeNames)) {
      if (yield* attempt(name, () => storage.exists(name))) return yield* nameTaken(storage.placeOf(name))
    }

    function* linesOf(index: number, rows: ReadonlyArray<Row>): Iterable<string> {
      const { binding, format } = outputs[index] as Output
      for (const row of rows) {
        const line = format.line(row.document)
        if (line.isWellFormed()) yield line
        else if (reject !== undefined) reject(index, row, NO_UTF8)
        else {
          const remedy = "Mend the text in a derivation, exclude its field, or have the task set bad documents aside."
          throw new Blocked({ place: binding.collection.placeOf(row.document), message: NO_UTF8, remedy })
        }
      }
    }

    /** Only the files that were waiting at the start can have been sent before. */
    let isReplay = true
    /**
     * Whether a file that may not be read is this very one, sent before a crash. An earlier owner that could read left
     * no claims, so the first name gets the benefit of the doubt only once, and a refusal uses that up.
     */
    const wasSent = async ({ name, isFirst, isClaimed }: StagedFile): Promise<boolean> =>
      isClaimed && (!isFirst || (await storage.claims?.make(`${name}.taken`)) === true) && isReplay
    const upload = (series: Series, file: StagedFile): Effect.Effect<void, Failure> =>
      attempt(file.name, async (signal) => {
        const content = await contentOf(series, file, signal)
        if (!(await storage.create(file.name, content))) {
          const digest = await storage.digestOf(file.name)
          if (digest === undefined) {
            if (!(await wasSent(file))) throw inDoubt(storage.placeOf(file.name))
          } else if (digest !== content.digest) throw nameTaken(storage.placeOf(file.name))
        }
        signal.throwIfAborted()
        series.forget(file)
      })
    /** It comes before the file's commit, which so records whether the name is this data directory's. */
    const claim = (series: Series, file: StagedFile): Effect.Effect<void, Failure> =>
      Effect.flatMap(
        attempt(file.name, async () => {
          const isDue = !file.isClaimed && (series.hasClaimed || storage.claims?.areNeeded())
          return isDue && storage.claims?.make(file.name)
        }),
        (isClaimed) => (isClaimed ? guard(() => series.noteClaim(file)) : Effect.void),
      )
    const forWaiting = (action: typeof upload): Effect.Effect<void, Failure> =>
      Effect.forEach(
        outputs,
        ({ series }) =>
          Effect.flatMap(
            guard(() => [...series.waiting()]),
            (files) => Effect.forEach(files, (file) => action(series, file), { discard: true }),
          ),
        { concurrency: 4, discard: true },
      )
    const claimWaiting = storage.claims === undefined ? Effect.void : forWaiting(claim)

    const everyMillis = parseDuration(config.uploadInterval) ?? 0
    const endFiles = guard(() => {
      for (const { series } of outputs) series.endFile()
    }).pipe(Effect.zipRight(claimWaiting))
    return {
      load: () => Effect.succeed([]),
      store: (writes) =>
        guard(() => {
          for (const { binding, truncate, rows } of writes) {
            const { series } = outputs[binding] as Output
            if (truncate) series.startOver()
            series.append(linesOf(binding, rows))
          }
        }),
      acknowledge: Effect.map(forWaiting(upload), () => {
        isReplay = false
      }),
      settle: endFiles,
      commit: () => (everyMillis > 0 ? claimWaiting : endFiles),
      ...(everyMillis > 0 && { tick: { everyMillis, run: endFiles } }),
    }
  })
