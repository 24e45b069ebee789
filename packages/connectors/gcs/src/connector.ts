import { kindOf, type Projection } from "@tailrace/documents"
import {
  type Actions,
  type ApplyRequest,
  type Constraint,
  type Failure,
  loadConfig,
  type MaterializationConnector,
  type ProposedBinding,
  type ValidatedBinding,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { CSV_SPELLING, CsvConfig, type FileOptions, FilesResource, GCS_SPELLING, GcsConfig } from "./config.js"
import { directoryStorage } from "./directory-storage.js"
import { gcsStorage, serviceAccount } from "./gcs-storage.js"
import { folderOf, openFiles } from "./transactor.js"

/** A column has no options. */
const FieldConfig = Schema.Record({ key: Schema.String, value: Schema.Never })

/** A header is UTF-8, which cannot spell half a surrogate pair. */
const storedName = (field: string): string | undefined => (field.isWellFormed() ? field : undefined)

const constrain = ({ shape }: Projection): Constraint =>
  kindOf(shape) === "null"
    ? { type: "forbidden", reason: "it can only be null" }
    : { type: "recommended", reason: "it fits a column" }

const validate = (
  config: FileOptions,
  bindings: ReadonlyArray<ProposedBinding<FilesResource>>,
  above: ReadonlyArray<string>,
): Effect.Effect<Array<ValidatedBinding>, Failure> =>
  Effect.forEach(bindings, ({ resource, fieldConfig }) =>
    Effect.as(
      Effect.forEach(fieldConfig, ([field, options]) =>
        loadConfig(FieldConfig, options, `${resource.path}, field ${field}`),
      ),
      { path: [[...above, folderOf(config, resource)].join("/")], storedName, constrain },
    ),
  )

/** A folder appears with its first file, and a file that was written is its reader's to remove. */
const files = {
  resource: FilesResource,
  deltaOnly: true,
  apply: () => Effect.succeed([]),
  delete: () => Effect.succeed([]),
}

/** Lets other tasks write where this one did. Its files stay. */
const releaseFolders = ({
  task,
  config,
  bindings,
  dryRun,
}: ApplyRequest<CsvConfig, FilesResource>): Effect.Effect<Actions, Failure> => {
  const storage = directoryStorage(config.directory)
  const release = (folder: string): Effect.Effect<Actions, Failure> =>
    Effect.tryPromise({
      async try() {
        if ((await storage.writerOf(folder)) !== task) return []
        if (!dryRun) await storage.unmarkFolder(folder)
        return [`release the folder ${storage.placeOf(folder)}, whose files stay`]
      },
      catch: (error) => storage.explain(error, folder),
    })
  return Effect.map(
    Effect.forEach(bindings, ({ resource }) => release(folderOf(config, resource))),
    (all) => all.flat(),
  )
}

/** Appends collections' changes to CSV files in a Google Cloud Storage bucket, exactly once. */
export const gcsCsvMaterialization: MaterializationConnector<GcsConfig, FilesResource> = {
  ...files,
  name: "materialize-gcs-csv",
  config: GcsConfig,
  flow: GCS_SPELLING,
  validate: ({ config, bindings }) =>
    Effect.zipRight(serviceAccount(config), validate(config, bindings, [config.bucket])),
  open: (request) => Effect.flatMap(gcsStorage(request.config), (storage) => openFiles(request, storage)),
}

/** Appends collections' changes to CSV files in a local directory, exactly once. */
export const csvMaterialization: MaterializationConnector<CsvConfig, FilesResource> = {
  ...files,
  name: "materialize-csv",
  config: CsvConfig,
  flow: CSV_SPELLING,
  // The directory is no part of a binding's name, so that a project can be moved together with its files.
  validate: ({ config, bindings }) => validate(config, bindings, []),
  delete: releaseFolders,
  open: (request) => openFiles(request, directoryStorage(request.config.directory)),
}
