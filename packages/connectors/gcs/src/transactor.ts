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
      "Run with the right --data-dir, or raise the binding's backfill above the number of the highest v folder.",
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
    for (const { series } of outputs) {
      const name = series.firstFreeName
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
    const upload = (series: Series, file: StagedFile): Effect.Effect<void, Failure> =>
      attempt(file.name, async (signal) => {
        const content = await contentOf(series, file, signal)
        if (!(await storage.create(file.name, content))) {
          const digest = await storage.digestOf(file.name)
          if (digest === undefined ? !isReplay : digest !== content.digest) throw nameTaken(storage.placeOf(file.name))
        }
        signal.throwIfAborted()
        series.forget(file)
      })
    const uploadWaiting = ({ series }: Output): Effect.Effect<void, Failure> =>
      Effect.flatMap(
        guard(() => [...series.waiting()]),
        (files) => Effect.forEach(files, (file) => upload(series, file), { discard: true }),
      )

    const everyMillis = parseDuration(config.uploadInterval) ?? 0
    const endFiles = guard(() => {
      for (const { series } of outputs) series.endFile()
    })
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
      acknowledge: Effect.map(Effect.forEach(outputs, uploadWaiting, { concurrency: 4, discard: true }), () => {
        isReplay = false
      }),
      settle: endFiles,
      ...(everyMillis > 0 ? { tick: { everyMillis, run: endFiles } } : { commit: () => endFiles }),
    }
  })
