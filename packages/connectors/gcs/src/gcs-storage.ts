import { createHash, randomUUID } from "node:crypto"
import { PassThrough } from "node:stream"
import { buffer } from "node:stream/consumers"
import { isArray, isObject, type Json, type JsonObject } from "@tailrace/documents"
import { Blocked, type Failure, type ServiceAccount } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type GcsConfig, trimSlashes } from "./config.js"
import { GcsClient } from "./gcs-client.js"
import { explain, isTaken, statusOf } from "./gcs-errors.js"
import { ResumableUpload } from "./resumable-upload.js"
import type { FileStorage } from "./storage.js"

/** A smaller file goes in one request. */
const RESUMABLE_BYTES = 8 * 1024 * 1024
const JSON_TYPE = "application/json; charset=UTF-8"

/** False if the name was taken. */
const ifNew = (upload: Promise<unknown>): Promise<boolean> =>
  upload.then(
    () => true,
    (error) => (isTaken(error) ? false : Promise.reject(error)),
  )

/** `undefined` for one of these statuses. */
const unless = <A>(statuses: ReadonlyArray<number>, request: Promise<A>): Promise<A | undefined> =>
  request.catch((error) => (statuses.includes(statusOf(error)) ? undefined : Promise.reject(error)))

const metadataOf = (object: Json | undefined): JsonObject =>
  isObject(object) && isObject(object.metadata) ? object.metadata : {}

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
  Effect.map(serviceAccount(config), (account): FileStorage => {
    const endpoint = (config.endpoint ?? "https://storage.googleapis.com").replace(/\/+$/, "")
    const client = new GcsClient({ account: endpoint.startsWith("https:") ? account : undefined })
    const objects = `/storage/v1/b/${config.bucket}/o`
    const placeOf = (name: string): string => `gs://${config.bucket}/${name}`
    const get = async (path: string): Promise<JsonObject> =>
      (await client.send({ method: "GET", url: endpoint + objects + path })).body
    const uploadUrl = (uploadType: string, name: string): string =>
      `${endpoint}/upload${objects}?uploadType=${uploadType}&name=${encodeURIComponent(name)}&ifGenerationMatch=0`

    function uploadWhole(name: string, facts: JsonObject, bytes: Buffer, signal?: AbortSignal): Promise<unknown> {
      // Given a hash, the service refuses damaged bytes before the file appears.
      const resource = {
        name,
        contentType: "text/plain",
        ...facts,
        md5Hash: createHash("md5").update(bytes).digest("base64"),
      }
      const boundary = randomUUID()
      const head = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`
      const opening = `${head(JSON_TYPE)}${JSON.stringify(resource)}\r\n${head(resource.contentType)}`
      const body = Buffer.concat([Buffer.from(opening), bytes, Buffer.from(`\r\n--${boundary}--`)])
      const headers = { "content-type": `multipart/related; boundary=${boundary}` }
      return client.send({ method: "POST", url: uploadUrl("multipart", name), headers, body, signal })
    }

    /** It may refuse a taken name, and needs no permission to read. Left unfinished, it leaves nothing. */
    async function startUpload(name: string, facts: JsonObject = {}, signal?: AbortSignal): Promise<string> {
      const [url, body] = [uploadUrl("resumable", name), Buffer.from(JSON.stringify({ name, ...facts }))]
      const { location } = (
        await client.send({ method: "POST", url, headers: { "content-type": JSON_TYPE }, body, signal })
      ).headers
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
          return (await unless([404], get(`/${encodeURIComponent(name)}`))) !== undefined
        } catch (error) {
          if (statusOf(error) !== 403) throw error
          mayRead = false
          return !(await ifNew(startUpload(name)))
        }
      },
      /** Each file names its task, and the first of the newest version speaks for the folder. */
      async writerOf(folder) {
        const list = (start: string, more: string): Promise<JsonObject | undefined> =>
          unless([403, 404], get(`?prefix=${encodeURIComponent(start)}&${more}`))
        const { prefixes } = (await list(folder === "" ? "v0" : `${folder}/v0`, "delimiter=%2F")) ?? {}
        const newest = (isArray(prefixes) ? prefixes : [])
          .map(String)
          .findLast((name) => /(?:^|\/)v\d{10}\/$/.test(name))
        const { items } = (newest && (await list(newest, "maxResults=1"))) || {}
        const { task } = metadataOf(isArray(items) ? items[0] : undefined)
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
            : new ResumableUpload(client, await startUpload(name, facts, signal), signal).send(stream)
        // A fault in writing destroys the stream, and so fails the upload, whose own error is the one to report.
        writeTo(stream).catch(() => {})
        return ifNew(upload().finally(() => stream.destroy()))
      },
      async digestOf(name) {
        const object = await unless([403], get(`/${encodeURIComponent(name)}`))
        return object && String(metadataOf(object)["text-sha256"])
      },
      explain: (error, name) => explain(error, placeOf(name), account.client_email),
    }
  })

/** Fails unless the service answers, and accepts the credentials. */
export const reachBucket = (config: GcsConfig): Effect.Effect<void, Failure> =>
  Effect.flatMap(gcsStorage(config), (storage) => {
    const name = `${config.prefix ?? ""}/probe`.replace(/^\/+/, "")
    return Effect.tryPromise({ try: () => storage.exists(name), catch: (error) => storage.explain(error, name) })
  })
