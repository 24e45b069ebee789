import { type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { LogicalReplicationService } from "pg-logical-replication"
import { CANONICAL_TEXT, hangUp } from "../connection.js"
import { postgresFailure } from "../errors.js"
import type { Endpoint } from "../network/endpoint.js"
import { identifier } from "../sql.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import { type LogMessage, PgoutputParser } from "./pgoutput.js"

/** Past this much unread log, the socket is paused and a transaction is handed over in parts. */
const MAX_BUFFERED_BYTES = 512 * 1024

export interface LogStreamOptions {
  readonly slot: string
  readonly publication: string
  readonly start: Lsn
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
  private readonly service: LogicalReplicationService
  private readonly parser = new PgoutputParser()
  private readonly arrived = Effect.unsafeMakeLatch()
  private client: pg.Client | undefined
  private messages: Array<LogMessage> = []
  private bytes = 0
  /** How many of the messages, and of their bytes, lie before the last transaction's end. */
  private whole = { count: 0, bytes: 0 }
  private inTransaction = false
  private failure: Failure | undefined
  private durable: Lsn
  private silentTicks = 0

  private constructor(
    private readonly endpoint: Endpoint,
    private readonly options: LogStreamOptions,
  ) {
    this.durable = options.start
    // Left to itself, the library confirms every message that it has received.
    this.service = new LogicalReplicationService(endpoint.client, { acknowledge: { auto: false, timeoutSeconds: 0 } })
  }

  static open(endpoint: Endpoint, options: LogStreamOptions): Effect.Effect<LogStream, never, Scope.Scope> {
    return Effect.gen(function* () {
      const stream = new LogStream(endpoint, options)
      // While the socket is paused the server's keepalives go unseen, so a timer answers them unasked.
      // The replies also wake an idle capture, which then looks for DDL.
      const interval = Math.min(1000, Math.max(50, (options.senderTimeoutMillis || 60_000) / 4))
      yield* Effect.acquireRelease(
        Effect.sync(() => {
          stream.subscribe()
          return setInterval(() => stream.tick(interval), interval)
        }),
        (timer) => {
          clearInterval(timer)
          return stream.close()
        },
      )
      return stream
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
    if (this.bytes < MAX_BUFFERED_BYTES) this.client?.connection.stream.resume()
    return Effect.succeed({ messages, endsTransaction })
  })

  /** Lets the server drop its log up to `lsn`. */
  confirm(lsn: Lsn): void {
    if (lsn <= this.durable) return
    this.durable = lsn
    this.sendStatus(false)
  }

  /** Asks the server how far it has read. */
  ping(): void {
    this.sendStatus(true)
  }

  private subscribe(): void {
    const { slot, publication, start } = this.options
    const plugin = {
      name: "pgoutput",
      options: {},
      parse: (buffer: Buffer): void => this.receive(this.parser.parse(buffer), buffer.length),
      start: async (client: pg.Client): Promise<void> => {
        this.client = client
        await client.query(`${CANONICAL_TEXT}; SET search_path = ''`)
        const parameters = `proto_version '1', publication_names '${identifier(publication).replaceAll("'", "''")}'`
        await client.query(`START_REPLICATION SLOT "${slot}" LOGICAL ${formatLsn(start)} (${parameters})`)
      },
    }
    this.service.on("error", (error: unknown) => this.fail(error))
    this.service.on("start", () => this.ping())
    this.service.on("heartbeat", (lsn: string, _time: number, urgent: boolean) => {
      if (urgent) this.sendStatus(false)
      this.receive(this.inTransaction ? undefined : { tag: "keepalive", lsn: parseLsn(lsn), urgent }, 32)
    })
    this.service.subscribe(plugin, slot, formatLsn(start)).then(
      () => this.fail(new Error("the server ended the replication stream")),
      (error: unknown) => this.fail(error),
    )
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
    this.client?.connection.stream.pause()
    this.arrived.unsafeOpen()
  }

  private tick(interval: number): void {
    if (this.client?.connection.stream.isPaused()) this.silentTicks = 0
    if (this.silentTicks++ * interval < Math.max(this.options.maxSilenceMillis, this.options.senderTimeoutMillis))
      this.ping()
    else this.fail(new Transient({ place: this.endpoint.place, message: "the replication connection has gone silent" }))
  }

  private sendStatus(wantsReply: boolean): void {
    // The library adds one to the position. Uncorrected, that would confirm the next commit, which may not be durable.
    void this.service.acknowledge(formatLsn(this.durable - 1n), wantsReply)
  }

  private fail(error: unknown): void {
    this.failure ??= postgresFailure(this.endpoint.place, error)
    this.arrived.unsafeOpen()
  }

  private close(): Effect.Effect<void> {
    const stopped = this.service.stop()
    return this.client === undefined ? Effect.void : hangUp(this.client, stopped)
  }
}
