import { createHash } from "node:crypto"
import { PassThrough } from "node:stream"
import { buffer } from "node:stream/consumers"
import type { FileMetadata, GetFilesOptions } from "@google-cloud/storage"
import { isArray, isObject } from "@tailrace/documents"
import { Blocked, type Failure, type ServiceAccount } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type GcsConfig, trimSlashes } from "./config.js"
import { gcsClient } from "./gcs-client.js"
import { explain, isTaken, statusOf } from "./gcs-errors.js"
import { ResumableUpload } from "./resumable-upload.js"
import type { FileStorage } from "./storage.js"

/** A smaller file goes in one request. */
const RESUMABLE_BYTES = 8 * 1024 * 1024
const ONLY_IF_NEW = { preconditionOpts: { ifGenerationMatch: 0 } }

/** False if the name was taken. */
const ifNew = (upload: Promise<unknown>): Promise<boolean> =>
  upload.then(
    () => true,
    (error) => (isTaken(error) ? false : Promise.reject(error)),
  )

/** `undefined` for one of these statuses. */
const unless = <A>(statuses: ReadonlyArray<number>, request: Promise<A>): Promise<A | undefined> =>
  request.catch((error) => (statuses.includes(statusOf(error)) ? undefined : Promise.reject(error)))

/** Only these two fields reach the library: other kinds of credentials make it run programs and call other hosts. */
export function serviceAccount({ credentialsJson }: GcsConfig): Effect.Effect<ServiceAccount, Blocked> {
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
    const account = yield* serviceAccount(config)
    const { bucket, endpoint = "https://storage.googleapis.com" } = config
    const client = yield* Effect.promise(() =>
      gcsClient({ endpoint, bucket, account: endpoint.startsWith("https:") ? account : undefined }),
    )
    const placeOf = (name: string): string => `gs://${bucket}/${name}`

    function uploadWhole(name: string, facts: FileMetadata, bytes: Buffer, signal?: AbortSignal): Promise<void> {
      // Given a hash, the service refuses damaged bytes. The library would check only once the file can be seen.
      const metadata = {
        contentType: "text/plain",
        ...facts,
        md5Hash: createHash("md5").update(bytes).digest("base64"),
      }
      return client.file(name, signal).save(bytes, { ...ONLY_IF_NEW, metadata, resumable: false, validation: false })
    }

    /** It may refuse a taken name, and needs no permission to read. Left unfinished, it leaves nothing. */
    async function startUpload(name: string, metadata: FileMetadata = {}, signal?: AbortSignal): Promise<string> {
      const [location] = await client.file(name, signal).createResumableUpload({ ...ONLY_IF_NEW, metadata })
      if (typeof location !== "string") throw new Error("the service did not say where to upload to")
      return location
    }

    const prefix = trimSlashes(config.prefix ?? "")
    /** Outside every binding's folder, and without a file's extension, so that no reader comes across it. */
    const claimOf = (name: string): string =>
      trimSlashes(`${prefix}/.claims/${trimSlashes(name.slice(prefix.length)).replace(/\.csv(?:\.gz)?$/, "")}`)
    let mayRead = true

    return {
      placeOf,
      async exists(name) {
        try {
          return (await unless([404], client.file(name).getMetadata())) !== undefined
        } catch (error) {
          if (statusOf(error) !== 403) throw error
          mayRead = false
          return !(await ifNew(startUpload(name)))
        }
      },
      /** Each file names its task, and the first of the newest version speaks for the folder. */
      async writerOf(folder) {
        const list = (query: GetFilesOptions) =>
          unless([403, 404], client.bucket.getFiles({ ...query, autoPaginate: false }))
        const [, , page] = (await list({ prefix: folder === "" ? "v0" : `${folder}/v0`, delimiter: "/" })) ?? []
        const newest = (isObject(page) && isArray(page.prefixes) ? page.prefixes : [])
          .map(String)
          .findLast((name) => /(?:^|\/)v\d{10}\/$/.test(name))
        if (newest === undefined) return undefined
        const [files] = (await list({ prefix: newest, maxResults: 1 })) ?? []
        const task = files?.[0]?.metadata.metadata?.task
        return typeof task === "string" ? task : undefined
      },
      claims: {
        areNeeded: () => !mayRead,
        make: (name) => ifNew(uploadWhole(claimOf(name), {}, Buffer.alloc(0))),
      },
      async create(name, { digest, bytes, task, signal, writeTo }) {
        const facts = {
          contentType: name.endsWith(".gz") ? "application/gzip" : "text/csv; charset=utf-8",
          metadata: { "text-sha256": digest, task },
        }
        const stream = new PassThrough()
        const upload = async (): Promise<unknown> =>
          bytes < RESUMABLE_BYTES
            ? uploadWhole(name, facts, await buffer(stream), signal)
            : new ResumableUpload(client, name, await startUpload(name, facts, signal), signal).send(stream)
        // A fault in writing destroys the stream, and so fails the upload, whose own error is the one to report.
        writeTo(stream).catch(() => {})
        return ifNew(upload().finally(() => stream.destroy()))
      },
      async digestOf(name) {
        const [object] = (await unless([403], client.file(name).getMetadata())) ?? []
        return object && String(object.metadata?.["text-sha256"])
      },
      explain: (error, name) => explain(error, placeOf(name), account.client_email),
    } satisfies FileStorage
  })

/** Fails unless the service answers, and accepts the credentials. */
export const reachBucket = (config: GcsConfig): Effect.Effect<void, Failure> =>
  Effect.flatMap(gcsStorage(config), (storage) => {
    const name = `${config.prefix ?? ""}/probe`.replace(/^\/+/, "")
    return Effect.tryPromise({ try: () => storage.exists(name), catch: (error) => storage.explain(error, name) })
  })
