/** https://cloud.google.com/storage/docs/performing-resumable-uploads */
import { createHash } from "node:crypto"
import { setTimeout as sleep } from "node:timers/promises"
import { messageOf } from "@tailrace/pipeline"
import type { GcsAnswer, GcsClient } from "./gcs-client.js"
import { GcsError, statusOf } from "./gcs-errors.js"

/** One part is held in memory. All but the last must be a multiple of 256 KiB. */
const PART_BYTES = 8 * 1024 * 1024
/** Attempts in a row that bring the upload no further. */
const MAX_ATTEMPTS = 6
const INCOMPLETE = 308

/** Sends bytes into an upload session. A part that fails or stalls is continued from what the service has. */
export class ResumableUpload {
  /** How many bytes the service has confirmed. */
  private offset = 0
  private readonly md5 = createHash("md5")

  constructor(
    private readonly client: GcsClient,
    private readonly session: string,
    private readonly signal: AbortSignal,
    private readonly partBytes = PART_BYTES,
  ) {}

  async send(source: AsyncIterable<Buffer>): Promise<void> {
    let [held, size]: [Array<Buffer>, number] = [[], 0]
    for await (const chunk of source) {
      this.md5.update(chunk)
      held.push(chunk)
      size += chunk.length
      // At least one byte stays behind, so that the last part is never empty.
      for (; size > this.partBytes; size -= this.partBytes) {
        const bytes = Buffer.concat(held)
        held = [bytes.subarray(this.partBytes)]
        await this.sendPart(bytes.subarray(0, this.partBytes), false)
      }
    }
    await this.sendPart(Buffer.concat(held), true)
  }

  private async sendPart(part: Buffer, isLast: boolean): Promise<void> {
    const [start, end] = [this.offset, this.offset + part.length]
    const total = isLast ? end : "*"
    // Given a hash, the service refuses damaged bytes before the file appears.
    const hash = isLast && { "x-goog-hash": `md5=${this.md5.digest("base64")}` }
    const put = (range: string, body: Buffer): Promise<GcsAnswer> => {
      const headers = { "content-range": `bytes ${range}/${total}`, ...hash }
      return this.client.send({ method: "PUT", url: this.session, headers, body, signal: this.signal })
    }
    let mustAsk = false
    for (let failures = 0; ; ) {
      const before = this.offset
      let fault: unknown = new Error("the service took none of it")
      try {
        const isAsking: boolean = mustAsk || before === end
        const answer = await (isAsking
          ? put("*", Buffer.alloc(0))
          : put(`${before}-${end - 1}`, part.subarray(before - start)))
        if (answer.status !== INCOMPLETE && isLast) return
        this.offset = answer.status === INCOMPLETE ? receivedIn(answer) : -1
        mustAsk = false
        if (isAsking && this.offset === before && before < end) continue
      } catch (error) {
        if (this.signal.aborted || !mayPass(error)) throw isExpired(error) ? expired(error) : error
        ;[fault, mustAsk] = [error, true]
      }
      if (this.offset < start || this.offset > end) throw new Error("the service has lost its place in the upload")
      if (this.offset === end && !isLast) return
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
