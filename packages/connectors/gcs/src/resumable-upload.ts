/** https://cloud.google.com/storage/docs/performing-resumable-uploads */
import { createHash } from "node:crypto"
import { pipeline } from "node:stream/promises"
import { setTimeout as sleep } from "node:timers/promises"
import { messageOf } from "@tailrace/pipeline"
import type { gaxios } from "google-auth-library"
import type { GcsClient } from "./gcs-client.js"
import { GcsError, statusOf, unwrap } from "./gcs-errors.js"
import { bodyOf, type GcsAnswer, type Send } from "./gcs-transport.js"

/** The library holds one part in memory. All but the last must be a multiple of 256 KiB. */
const PART_BYTES = 8 * 1024 * 1024
/** Attempts in a row that bring the upload no further. */
const MAX_ATTEMPTS = 6
const INCOMPLETE = 308

/**
 * The library cuts an upload into parts and sends them. A part that fails or stalls is continued here, from what the
 * service has, so that the library sees it either stored whole or failed for good.
 *
 * The library's own retries stay off. They count failures over the whole file, and go back to offset 0 when the query
 * for the offset fails or finds the upload complete.
 */
export class ResumableUpload {
  /** How many bytes the service has confirmed. */
  private offset = 0
  private readonly md5 = createHash("md5")

  constructor(
    private readonly client: GcsClient,
    private readonly name: string,
    private readonly session: string,
    private readonly signal: AbortSignal,
    private readonly partBytes = PART_BYTES,
  ) {}

  async send(source: AsyncIterable<Buffer>): Promise<void> {
    const file = this.client.file(this.name, this.signal, (send) => (request) => this.sendPart(request, send))
    // The library's validation comes only once the file can be seen, and may delete it.
    const target = file.createWriteStream({
      uri: this.session,
      offset: 0,
      chunkSize: this.partBytes,
      validation: false,
    })
    await pipeline(source, target).catch((error: unknown) => Promise.reject(unwrap(error)))
  }

  private async sendPart(request: gaxios.GaxiosOptions, send: Send): Promise<GcsAnswer> {
    const part = await bodyOf(request)
    const [start, end] = [this.offset, this.offset + part.length]
    const total = String(request.headers?.["Content-Range"]).split("/")[1]
    const isLast = total !== "*"
    this.md5.update(part)
    // Given a hash, the service refuses damaged bytes before the file appears.
    const hash = isLast && { "X-Goog-Hash": `md5=${this.md5.digest("base64")}` }
    const put = (range: string, body: Buffer): Promise<GcsAnswer> =>
      send({ ...request, headers: { ...request.headers, "Content-Range": `bytes ${range}/${total}`, ...hash }, body })
    let mustAsk = false
    for (let failures = 0; ; ) {
      const before = this.offset
      let fault: unknown = new Error("the service took none of it")
      try {
        const isAsking: boolean = mustAsk || before === end
        const answer = await (isAsking
          ? put("*", Buffer.alloc(0))
          : put(`${before}-${end - 1}`, part.subarray(before - start)))
        if (answer.status !== INCOMPLETE && isLast) return answer
        this.offset = answer.status === INCOMPLETE ? receivedIn(answer) : -1
        if (this.offset === end && !isLast) return answer
        mustAsk = false
        if (isAsking && this.offset === before && before < end) continue
      } catch (error) {
        if (this.signal.aborted || !mayPass(error)) throw isExpired(error) ? expired(error) : error
        ;[fault, mustAsk] = [error, true]
      }
      if (this.offset < start || this.offset > end) throw new Error("the service has lost its place in the upload")
      if (this.offset > before) failures = 0
      else if (++failures === MAX_ATTEMPTS) throw fault
      else await sleep(100 * 2 ** (failures - 1), undefined, { signal: this.signal })
    }
  }
}

const receivedIn = ({ headers }: GcsAnswer): number => Number(/-(\d+)$/.exec(String(headers.range))?.[1] ?? -1) + 1

const mayPass = (error: unknown): boolean =>
  !(error instanceof GcsError) || error.status >= 500 || [408, 429].includes(statusOf(error))

const isExpired = (error: unknown): boolean => [404, 410].includes(statusOf(error))

const expired = (cause: unknown): Error => new Error(`the upload has expired, and starts again: ${messageOf(cause)}`)
