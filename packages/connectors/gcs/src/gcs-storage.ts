import { createHash } from "node:crypto"
import { PassThrough } from "node:stream"
import { buffer } from "node:stream/consumers"
import { isObject } from "@tailrace/documents"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type GcsConfig, trimSlashes } from "./config.js"
import { explain, isTaken, statusOf } from "./gcs-errors.js"
import type { FileStorage } from "./storage.js"

/** A smaller file goes in one request. */
const RESUMABLE_BYTES = 8 * 1024 * 1024
/** The client holds one such part of an upload in memory. */
const PART_BYTES = 8 * 1024 * 1024
const REQUEST_MILLIS = 120_000
const ONLY_IF_NEW = { ifGenerationMatch: 0 }
const UPLOAD = { preconditionOpts: ONLY_IF_NEW, timeout: REQUEST_MILLIS }

/** False if the name was taken. */
const ifNew = (upload: Promise<unknown>): Promise<boolean> =>
  upload.then(
    () => true,
    (error) => (isTaken(error) ? false : Promise.reject(error)),
  )

/** Only these two fields reach the client: other kinds of credentials make it run programs and call other hosts. */
export function serviceAccount({
  credentialsJson,
}: GcsConfig): Effect.Effect<{ client_email: string; private_key: string }, Blocked> {
  const fault = new Blocked({
    place: "config.credentialsJson",
    message: "it is not a service account's key",
    remedy: "Give the whole text of the JSON key file, with its client_email and private_key.",
  })
  return Effect.try({ try: (): unknown => JSON.parse(Redacted.value(credentialsJson)), catch: () => fault }).pipe(
    Effect.flatMap((key) =>
      isObject(key) && typeof key.client_email === "string" && typeof key.private_key === "string"
        ? Effect.succeed({ client_email: key.client_email, private_key: key.private_key })
        : Effect.fail(fault),
    ),
  )
}

export const gcsStorage = (config: GcsConfig): Effect.Effect<FileStorage, Blocked> =>
  Effect.gen(function* () {
    const credentials = yield* serviceAccount(config)
    const { Storage } = yield* Effect.promise(() => import("@google-cloud/storage"))
    const { endpoint = "https://storage.googleapis.com" } = config
    const bucket = new Storage({
      credentials,
      // Objects need no project, but without one the client goes looking for it.
      projectId: "unused",
      apiEndpoint: endpoint,
      useAuthWithCustomEndpoint: endpoint.startsWith("https:"),
      // After a retry of the client's own, a taken name could be this very upload's.
      retryOptions: { autoRetry: false },
      timeout: REQUEST_MILLIS,
    }).bucket(config.bucket)
    const placeOf = (name: string): string => `gs://${config.bucket}/${name}`

    const prefix = trimSlashes(config.prefix ?? "")
    /** Outside every binding's folder, and without a file's extension, so that no reader comes across it. */
    const claimOf = (name: string): string =>
      trimSlashes(`${prefix}/.claims/${trimSlashes(name.slice(prefix.length)).replace(/\.csv(?:\.gz)?$/, "")}`)
    let mayRead = true

    /** The start of an upload may refuse a taken name, and needs no right to read. Left unfinished, it leaves nothing. */
    const refusesUpload = async (name: string): Promise<boolean> =>
      !(await ifNew(bucket.file(name).createResumableUpload({ preconditionOpts: ONLY_IF_NEW })))

    return {
      placeOf,
      exists: (name) =>
        bucket
          .file(name)
          .exists()
          .then(
            ([exists]) => exists,
            (error) => {
              if (statusOf(error) !== 403) throw error
              mayRead = false
              return refusesUpload(name)
            },
          ),
      claims: {
        areNeeded: () => !mayRead,
        make: (name) => ifNew(bucket.file(claimOf(name)).save("", { ...UPLOAD, resumable: false })),
      },
      async create(name, content) {
        const metadata = {
          contentType: name.endsWith(".gz") ? "application/gzip" : "text/csv; charset=utf-8",
          metadata: { "text-sha256": content.digest },
        }
        const file = bucket.file(name)
        if (content.bytes >= RESUMABLE_BYTES)
          return ifNew(content.writeTo(file.createWriteStream({ ...UPLOAD, metadata, chunkSize: PART_BYTES })))
        // Given a hash, the service refuses damaged bytes. The client would check only once the file is there for good.
        const stream = new PassThrough()
        const [bytes] = await Promise.all([buffer(stream), content.writeTo(stream)])
        const md5Hash = createHash("md5").update(bytes).digest("base64")
        return ifNew(file.save(bytes, { ...UPLOAD, metadata: { ...metadata, md5Hash }, resumable: false }))
      },
      digestOf: (name) =>
        bucket
          .file(name)
          .getMetadata()
          .then(
            ([{ metadata }]) => String(metadata?.["text-sha256"]),
            (error) => (statusOf(error) === 403 ? undefined : Promise.reject(error)),
          ),
      explain: (error, name) => explain(error, placeOf(name), credentials.client_email),
    }
  })

/** Fails unless the service answers, and accepts the credentials. */
export const reachBucket = (config: GcsConfig): Effect.Effect<void, Failure> =>
  Effect.flatMap(gcsStorage(config), (storage) => {
    const name = `${config.prefix ?? ""}/probe`.replace(/^\/+/, "")
    return Effect.tryPromise({ try: () => storage.exists(name), catch: (error) => storage.explain(error, name) })
  })
