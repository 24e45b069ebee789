import { type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { connect, forReplication } from "../connection.js"
import { postgresFailure } from "../errors.js"
import type { Endpoint } from "../network/endpoint.js"
import { identifier } from "../sql.js"
import type { Encoding } from "./encoding.js"
import { formatLsn, type Lsn } from "./lsn.js"
import { type LogMessage, PgoutputParser } from "./pgoutput.js"
import { Replication } from "./replication.js"

/** Past this much unread log, the socket is paused and a transaction is handed over in parts. */
const MAX_BUFFERED_BYTES = 512 * 1024

/** A message for each small commit would cost a tenth of the commit. */
const CONFIRM_MILLIS = 20

export interface LogStreamOptions {
  readonly slot: string
  readonly publication: string
  readonly start: Lsn
  readonly encoding: Encoding
  /** The server's `wal_sender_timeout`, or 0 if it has none. */
  readonly senderTimeoutMillis: number
  /** Each status update asks for a reply, so a connection that stays silent this long is dead. */
  readonly maxSilenceMillis: number
}

/** Messages in order. `endsTransaction` is false if the last transaction goes on in the next segment. */
export interface LogSegment {
  readonly messages: ReadonlyArray<LogMessage>
  readonly endsTransaction: boolean
}

/** A replication connection with backpressure, which confirms to the server only what it is told is durable. */
export class LogStream {
  private readonly replication: Replication
  private readonly parser: PgoutputParser
  private readonly arrived = Effect.unsafeMakeLatch()
  private messages: Array<LogMessage> = []
  private bytes = 0
  /** How many of the messages, and of their bytes, lie before the last transaction's end. */
  private whole = { count: 0, bytes: 0 }
  private inTransaction = false
  private failure: Failure | undefined
  /** The server takes 0 for no news. An older one would move its slot back to any other. */
  private durable: Lsn = 0n
  private confirming: NodeJS.Timeout | undefined
  private silentTicks = 0

  private constructor(
    private readonly endpoint: Endpoint,
    private readonly options: LogStreamOptions,
    client: pg.Client,
  ) {
    const { slot, publication, start, encoding } = options
    this.parser = new PgoutputParser(encoding)
    const parameters = `proto_version '1', publication_names '${identifier(publication).replaceAll("'", "''")}'`
    this.replication = new Replication(
      client,
      `START_REPLICATION SLOT "${slot}" LOGICAL ${formatLsn(start)} (${parameters})`,
      {
        onStart: () => {
          this.arrived.unsafeOpen()
          this.ping()
        },
        onError: (error) => this.fail(error),
        onData: (buffer, from, to) => this.receive(this.parser.parse(buffer, from, to), to - from),
        onKeepalive: (lsn, urgent) => {
          if (urgent) this.sendStatus(false)
          this.receive(this.inTransaction ? undefined : { tag: "keepalive", lsn, urgent }, 32)
        },
      },
    )
  }

  /** Gives the stream once the server has given it the slot. */
  static open(endpoint: Endpoint, options: LogStreamOptions): Effect.Effect<LogStream, Failure, Scope.Scope> {
    return Effect.gen(function* () {
      const settings = `SET search_path = ''; SET client_encoding = '${options.encoding.name}'`
      const { client } = yield* Effect.timeoutFail(connect(forReplication(endpoint), settings), {
        duration: options.maxSilenceMillis,
        onTimeout: () => silent(endpoint),
      })
      const stream = new LogStream(endpoint, options, client)
      // While the socket is paused the server's keepalives go unseen, so a timer answers them unasked.
      // The replies also wake an idle capture, which then looks for DDL.
      const interval = Math.min(1000, Math.max(50, (options.senderTimeoutMillis || 60_000) / 4))
      yield* Effect.acquireRelease(
        Effect.sync(() => setInterval(() => stream.tick(interval), interval)),
        (timer) => Effect.sync(() => stream.close(timer)),
      )
      yield* stream.arrived.await
      return stream.failure === undefined ? stream : yield* stream.failure
    })
  }

  /** Waits for whole transactions, or for as much of a large one as may be held. */
  readonly next: Effect.Effect<LogSegment, Failure> = Effect.suspend(() => {
    if (this.failure !== undefined) return Effect.fail(this.failure)
    const endsTransaction = this.whole.count > 0
    if (!endsTransaction && this.bytes < MAX_BUFFERED_BYTES) {
      this.arrived.unsafeClose()
      return Effect.zipRight(this.arrived.await, this.next)
    }
    const messages = this.messages.splice(0, endsTransaction ? this.whole.count : this.messages.length)
    this.bytes = endsTransaction ? this.bytes - this.whole.bytes : 0
    this.whole = { count: 0, bytes: 0 }
    if (this.bytes < MAX_BUFFERED_BYTES) this.replication.socket.resume()
    return Effect.succeed({ messages, endsTransaction })
  })

  /** Lets the server drop its log up to `lsn`. */
  confirm(lsn: Lsn): void {
    if (lsn <= this.durable) return
    this.durable = lsn
    this.confirming ??= setTimeout(() => this.sendStatus(false), CONFIRM_MILLIS)
  }

  /** Asks the server how far it has read. */
  ping(): void {
    this.sendStatus(true)
  }

  private receive(message: LogMessage | undefined, bytes: number): void {
    this.silentTicks = 0
    if (message === undefined) return
    this.messages.push(message)
    this.bytes += bytes
    if (message.tag === "begin") this.inTransaction = true
    else if (message.tag === "commit" || message.tag === "keepalive") {
      this.inTransaction = false
      this.whole = { count: this.messages.length, bytes: this.bytes }
      this.arrived.unsafeOpen()
    }
    if (this.bytes < MAX_BUFFERED_BYTES) return
    this.replication.socket.pause()
    this.arrived.unsafeOpen()
  }

  private tick(interval: number): void {
    if (this.replication.socket.isPaused()) this.silentTicks = 0
    if (this.silentTicks++ * interval < Math.max(this.options.maxSilenceMillis, this.options.senderTimeoutMillis))
      this.ping()
    else this.fail(silent(this.endpoint))
  }

  private sendStatus(wantsReply: boolean): void {
    clearTimeout(this.confirming)
    this.confirming = undefined
    this.replication.sendStatus(this.durable, wantsReply)
  }

  private close(timer: NodeJS.Timeout): void {
    clearInterval(timer)
    this.sendStatus(false)
    // A paused socket would not see the server hang up.
    this.replication.socket.removeAllListeners("data").resume()
  }

  private fail(error: unknown): void {
    this.failure ??= postgresFailure(this.endpoint.place, error)
    this.arrived.unsafeOpen()
  }
}

const silent = ({ place }: Endpoint): Transient =>
  new Transient({ place, message: "the replication connection has gone silent" })
