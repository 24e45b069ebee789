/**
 * The adapter that puts Google's libraries on Tailrace's HTTP agent. Their default, node-fetch 2.7, fails with
 * "Premature close" on some Node releases, and can only limit a request's total time.
 */
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { isObject, type JsonObject } from "@tailrace/documents"
import { sharedHttpAgent } from "@tailrace/pipeline"
import type { gaxios } from "google-auth-library"
import { GcsError } from "./gcs-errors.js"

const SILENCE_MILLIS = 120_000
const SLICE_BYTES = 64 * 1024
const MAX_ANSWER_BYTES = 1024 * 1024

export type GcsAnswer = gaxios.GaxiosResponse<JsonObject>

export type Send = (request: gaxios.GaxiosOptions) => Promise<GcsAnswer>

export interface TransportOptions {
  /** A request fails once no byte has moved for this long, however long it takes in all. */
  readonly silenceMillis?: number | undefined
  readonly signal?: AbortSignal | undefined
}

/** The request options that make the libraries call `send`. They leave the choice of a proxy to the agent. */
export const sentBy = (send: Send): gaxios.GaxiosOptions => ({
  // An adapter's type promises whichever body its caller expects. These callers all expect JSON.
  adapter: send as NonNullable<gaxios.GaxiosOptions["adapter"]>,
  noProxy: [/^/],
})

/** A body is at most one part, and is held in memory. */
export const bodyOf = async ({ body = "" }: gaxios.GaxiosOptions): Promise<Buffer> =>
  Buffer.isBuffer(body) ? body : body instanceof Readable ? buffer(body) : Buffer.from(body)

/** Rejects with a `GcsError` for a status of 400 or more. */
export async function exchange(
  request: gaxios.GaxiosOptions,
  { silenceMillis = SILENCE_MILLIS, signal }: TransportOptions,
): Promise<GcsAnswer> {
  const { method = "GET", url = "" } = request
  const body = await bodyOf(request)
  const headers = Object.entries(request.headers ?? {}).map(([name, value]) => [name.toLowerCase(), String(value)])
  const stall = new AbortController()
  const timer = setTimeout(
    () => stall.abort(new Error(`the request made no progress for ${silenceMillis / 1000} s`)),
    silenceMillis,
  )
  function* slices(): Iterable<Buffer> {
    for (let at = 0; at < body.length; at += SLICE_BYTES) {
      timer.refresh()
      yield body.subarray(at, at + SLICE_BYTES)
    }
  }
  try {
    const { origin, pathname, search, href } = new URL(url)
    const answer = await (await sharedHttpAgent()).request({
      ...{ origin, method, path: pathname + search },
      headers: { ...Object.fromEntries(headers), ...(method !== "GET" && { "content-length": String(body.length) }) },
      body: body.length > 0 ? Readable.from(slices(), { objectMode: false }) : null,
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
    const [status, data] = [answer.statusCode, objectIn(Buffer.concat(chunks).toString())]
    if (status >= 400) throw new GcsError(status, data)
    // Only an upload in parts is answered with 308, and no other redirect means that a file was stored.
    if (status >= 300 && status !== 308) throw new Error(`the server answered ${status}`)
    const { statusText } = answer
    return { config: request, status, statusText, headers: answer.headers, data, request: { responseURL: href } }
  } finally {
    clearTimeout(timer)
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
