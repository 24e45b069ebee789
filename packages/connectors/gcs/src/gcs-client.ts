/** Authorized requests to Cloud Storage's JSON API: https://cloud.google.com/storage/docs/json_api */

import { Readable } from "node:stream"
import { isObject, type JsonObject } from "@tailrace/documents"
import { type ServiceAccount, serviceAccountGrant, sharedHttpAgent } from "@tailrace/pipeline"
import { GcsError } from "./gcs-errors.js"

const TOKEN_ENDPOINT = "https://www.googleapis.com/oauth2/v4/token"
const SCOPE = "https://www.googleapis.com/auth/devstorage.read_write"
const SILENCE_MILLIS = 120_000
const SLICE_BYTES = 64 * 1024
const MAX_ANSWER_BYTES = 1024 * 1024

export interface GcsRequest {
  readonly method: "GET" | "POST" | "PUT"
  readonly url: string
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: Buffer
  readonly signal?: AbortSignal | undefined
}

export interface GcsAnswer {
  readonly status: number
  readonly headers: Readonly<Record<string, string | Array<string> | undefined>>
  readonly body: JsonObject
}

export interface GcsClientOptions {
  /** Without one, no credentials are sent. */
  readonly account: ServiceAccount | undefined
  readonly tokenEndpoint?: string
  /** A request fails once no byte has moved for this long, however long it takes in all. */
  readonly silenceMillis?: number
}

/** It never repeats a request, since after a repeat a taken name could be that very upload's. */
export class GcsClient {
  private token = { value: "", renewAt: 0 }

  constructor(private readonly options: GcsClientOptions) {}

  /** It rejects with a `GcsError` for a status of 400 or more. */
  async send(request: GcsRequest): Promise<GcsAnswer> {
    const { account } = this.options
    const authorization = account && { authorization: `Bearer ${await this.accessToken(account, request.signal)}` }
    return this.exchange({ ...request, headers: { ...request.headers, ...authorization } })
  }

  private async accessToken(account: ServiceAccount, signal: AbortSignal | undefined): Promise<string> {
    if (Date.now() < this.token.renewAt) return this.token.value
    const { tokenEndpoint: url = TOKEN_ENDPOINT } = this.options
    const form = Buffer.from(new URLSearchParams(serviceAccountGrant(account, SCOPE, url)).toString())
    const headers = { "content-type": "application/x-www-form-urlencoded" }
    const { body } = await this.exchange({ method: "POST", url, headers, body: form, signal })
    if (typeof body.access_token !== "string") throw new Error(`${url} answered without a token`)
    this.token = { value: body.access_token, renewAt: Date.now() + (Number(body.expires_in ?? 0) * 1000) / 2 }
    return this.token.value
  }

  private async exchange({ method, url, headers, body, signal }: GcsRequest): Promise<GcsAnswer> {
    const { silenceMillis = SILENCE_MILLIS } = this.options
    const stall = new AbortController()
    const timer = setTimeout(
      () => stall.abort(new Error(`the request made no progress for ${silenceMillis / 1000} s`)),
      silenceMillis,
    )
    function* slices(bytes: Buffer): Iterable<Buffer> {
      for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
        timer.refresh()
        yield bytes.subarray(at, at + SLICE_BYTES)
      }
    }
    try {
      const { origin, pathname, search } = new URL(url)
      const answer = await (await sharedHttpAgent()).request({
        ...{ origin, method, path: pathname + search },
        headers: { "user-agent": "tailrace", ...headers, ...(body && { "content-length": String(body.length) }) },
        body: body?.length ? Readable.from(slices(body), { objectMode: false }) : null,
        signal: signal === undefined ? stall.signal : AbortSignal.any([signal, stall.signal]),
      })
      const chunks: Array<Buffer> = []
      let size = 0
      for await (const chunk of answer.body as AsyncIterable<Buffer>) {
        timer.refresh()
        size += chunk.length
        if (size > MAX_ANSWER_BYTES) throw new Error("the answer is larger than 1 MiB")
        chunks.push(chunk)
      }
      const [status, text] = [answer.statusCode, Buffer.concat(chunks).toString()]
      if (status >= 400) throw new GcsError(status, objectIn(text))
      // Only an upload in parts is answered with 308, and no other redirect means that a file was stored.
      if (status >= 300 && status !== 308) throw new Error(`the server answered ${status}`)
      return { status, headers: answer.headers, body: objectIn(text) }
    } finally {
      clearTimeout(timer)
    }
  }
}

function objectIn(text: string): JsonObject {
  try {
    const value: unknown = JSON.parse(text)
    return isObject(value) ? value : {}
  } catch {
    return {}
  }
}
