import {
  type Binding,
  Blocked,
  type Failure,
  fieldsOf,
  guard,
  millisOf,
  type OpenRequest,
  type Row,
  type Transactor,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type FileOptions, type FilesResource, trimSlashes } from "./config.js"
import { type CsvFormat, csvFormat } from "./csv-format.js"
import { Series } from "./series.js"
import type { FileStorage } from "./storage.js"
import { Uploader } from "./uploader.js"

interface Output {
  readonly binding: Binding<FilesResource>
  readonly format: CsvFormat
  readonly series: Series
}

const NO_UTF8 = "its text holds half of a surrogate pair, which UTF-8 cannot write"

export const folderOf = ({ prefix = "" }: FileOptions, { path }: FilesResource): string =>
  [prefix, path].map(trimSlashes).filter(Boolean).join("/")

/** Rows wait in the shard's state until their file is ended, and `acknowledge` uploads the files that are. */
export const openFiles = (
  { task, config, bindings, state, reject }: OpenRequest<FileOptions, FilesResource>,
  storage: FileStorage,
): Effect.Effect<Transactor, Failure> =>
  Effect.gen(function* () {
    const outputs = yield* guard(() =>
      bindings.map((binding): Output => {
        const { id, resource, backfill } = binding
        const columns = fieldsOf(binding)
        const format = csvFormat(columns, config)
        const { delimiter, nullString, header, formulas, compression, maxFileBytes: sizeLimit } = config
        const signature = JSON.stringify([columns.map(({ field }) => field), delimiter, nullString, header, formulas])
        const extension = compression === "gzip" ? ".csv.gz" : ".csv"
        const layout = { folder: folderOf(config, resource), extension, header: format.header, signature }
        return { binding, format, series: new Series(id, { ...layout, backfill, sizeLimit }, state) }
      }),
    )
    const uploader = new Uploader(
      task,
      storage,
      outputs.map(({ series }) => series),
    )
    yield* uploader.checkNames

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

    const everyMillis = millisOf(config.uploadInterval)
    const endFiles = guard(() => {
      for (const { series } of outputs) series.endFile()
    }).pipe(Effect.zipRight(uploader.claimWaiting))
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
      acknowledge: uploader.uploadWaiting,
      settle: endFiles,
      commit: () => (everyMillis > 0 ? uploader.claimWaiting : endFiles),
      ...(everyMillis > 0 && { tick: { everyMillis, run: endFiles } }),
    }
  })
