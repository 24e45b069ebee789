import type { IncomingMessage } from "node:http"
import { brotliDecompressSync, gunzipSync, inflateRawSync, inflateSync } from "node:zlib"
import { Refusal, tooLarge } from "./refusal.js"

/** Bounds the memory of all unanswered requests together. */
export class Budget {
  private used = 0

  constructor(readonly limit: number) {}

  /** One request's part of it. */
  open(): Share {
    let held = 0
    return {
      take: (bytes) => {
        // A request that is alone always gets through, so that no size is refused for ever with "try again".
        if (this.used + bytes > this.limit && this.used > held) throw new Refusal(503, "too many requests are waiting")
        this.used += bytes
        held += bytes
      },
      release: () => {
        this.used -= held
        held = 0
      },
    }
  }
}

export interface Share {
  /** Throws a `Refusal` if there is no room. */
  take(bytes: number): void
  release(): void
}

/** The body as it was sent. After a refusal the rest is read and dropped, so that the sender gets to see the answer. */
export function readBody(request: IncomingMessage, limit: number, share: Share): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (Number(request.headers["content-length"]) > limit) return reject(tooLarge(limit))
    const chunks: Array<Buffer> = []
    let size = 0
    const gather = (chunk: Buffer): void => {
      try {
        size += chunk.length
        if (size > limit) throw tooLarge(limit)
        share.take(chunk.length)
        chunks.push(chunk)
      } catch (error) {
        request.off("data", gather)
        chunks.length = 0
        reject(error)
      }
    }
    const cutOff = (): void => {
      if (!request.readableEnded) reject(new Refusal(400, "the body was cut off, or came too slowly"))
    }
    if (request.destroyed) return cutOff()
    request
      .on("data", gather)
      .on("end", () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)))
      .on("close", cutOff)
  })
}

type Inflate = (body: Buffer, options: { maxOutputLength: number }) => Buffer

const INFLATERS = new Map<string, Inflate>([
  ["identity", (body) => body],
  ["gzip", gunzipSync],
  ["x-gzip", gunzipSync],
  ["br", brotliDecompressSync],
  // Some senders leave out the zlib wrapper that the standard asks for.
  ["deflate", (body, options) => (((body[0] ?? 0) & 15) === 8 ? inflateSync : inflateRawSync)(body, options)],
])

/** It is synchronous, so that only one body at a time is growing. */
export function decompress(body: Buffer, encoding: string | undefined, limit: number): Buffer {
  const inflate = INFLATERS.get(encoding?.trim().toLowerCase() || "identity")
  if (inflate === undefined) throw new Refusal(415, "the Content-Encoding is none of gzip, deflate and br")
  try {
    return inflate(body, { maxOutputLength: limit })
  } catch (error) {
    throw error instanceof RangeError
      ? tooLarge(limit)
      : new Refusal(400, "the body is not compressed as its Content-Encoding says")
  }
}
