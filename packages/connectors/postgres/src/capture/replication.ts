import type { Duplex } from "node:stream"
import type pg from "pg"
import { codesOf, frame, HEADER_BYTES } from "../protocol.js"
import type { Lsn } from "./lsn.js"
import { YEAR_2000 } from "./pgoutput.js"

const [COPY_DATA, COPY_BOTH, ERROR, COPY_DONE, COMPLETE] = codesOf("dWEcC")
const [LOG_DATA, KEEPALIVE] = codesOf("wk")
/** What stands before the payload in a message of log data. */
const LOG_HEADER_BYTES = 25

const ERROR_FIELDS: Readonly<Record<string, string>> = {
  V: "severity",
  C: "code",
  M: "message",
  D: "detail",
  H: "hint",
  R: "routine",
}

export interface ReplicationListener {
  onStart(): void
  /** One message of the output plugin. The buffer is not the listener's to keep. */
  onData(buffer: Buffer, start: number, end: number): void
  onKeepalive(lsn: Lsn, isUrgent: boolean): void
  onError(error: Error): void
}

/**
 * Speaks the streaming protocol on the socket of a client that pg has logged in. A log has a message for each row,
 * and passing each through pg's parser and events costs more than reading it.
 */
export class Replication {
  readonly socket: Duplex
  private hasStarted = false
  /** The start of a message whose end has yet to come. */
  private pieces: Array<Buffer> = []
  private missing = 0

  constructor(
    client: pg.Client,
    command: string,
    private readonly listener: ReplicationListener,
  ) {
    this.socket = client.connection.stream
    this.socket.removeAllListeners("data").on("data", (chunk: Buffer) => {
      try {
        this.take(chunk)
      } catch (error) {
        this.socket.removeAllListeners("data")
        listener.onError(error as Error)
      }
    })
    client.on("error", (error) => listener.onError(error))
    this.send("Q", `${command}\0`)
  }

  /** Tells the server that all before `durable` has been written, flushed and applied. */
  sendStatus(durable: Lsn, wantsReply: boolean): void {
    if (!this.hasStarted) return
    const status = Buffer.alloc(34, "r")
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(durable, at)
    status.writeBigInt64BE(BigInt(Date.now() - YEAR_2000) * 1000n, 25)
    status[33] = +wantsReply
    this.send("d", status)
  }

  private send(type: string, body: string | Buffer): void {
    if (this.socket.writable) this.socket.write(frame(type, body))
  }

  private take(chunk: Buffer): void {
    this.pieces.push(chunk)
    this.missing -= chunk.length
    if (this.missing > 0) return
    const buffer = this.pieces.length === 1 ? chunk : Buffer.concat(this.pieces)
    let at = 0
    while (at + HEADER_BYTES <= buffer.length) {
      const end = at + 1 + buffer.readUInt32BE(at + 1)
      this.missing = end - buffer.length
      if (this.missing > 0) break
      this.dispatch(buffer, at, end)
      at = end
    }
    this.pieces = at < buffer.length ? [buffer.subarray(at)] : []
  }

  private dispatch(buffer: Buffer, at: number, end: number): void {
    const type = buffer[at]
    const body = at + HEADER_BYTES
    if (type === COPY_DATA) {
      if (buffer[body] === LOG_DATA) this.listener.onData(buffer, body + LOG_HEADER_BYTES, end)
      else if (buffer[body] === KEEPALIVE)
        this.listener.onKeepalive(buffer.readBigUInt64BE(body + 1), buffer[body + 17] === 1)
    } else if (type === COPY_BOTH) {
      this.hasStarted = true
      this.listener.onStart()
    } else if (type === ERROR) throw errorIn(buffer.toString("utf8", body, end))
    else if (type === COPY_DONE || type === COMPLETE) throw new Error("the server ended the replication stream")
  }
}

function errorIn(text: string): Error {
  const fields = text.split("\0").flatMap((field) => {
    const name = ERROR_FIELDS[field.charAt(0)]
    return name === undefined ? [] : [[name, field.slice(1)]]
  })
  return Object.assign(new Error(), { severity: "ERROR" }, Object.fromEntries(fields))
}
