import type { Socket } from "node:net"
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises"
import { type Address, messageOf } from "@tailrace/pipeline"
import type { Caller, Endpoint } from "../broker/endpoint.js"
import { HANDLERS, type Handler, type Served } from "../broker/handlers.js"
import { Code } from "../protocol/api.js"
import { Malformed } from "../protocol/bytes.js"
import { sizeOf } from "../protocol/codec.js"
import {
  APIS,
  decodeRequest,
  encodeResponse,
  type Request,
  type RequestOf,
  type ResponseOf,
} from "../protocol/messages.js"
import type { Directory } from "./directory.js"
import { readFrame, writeFrame } from "./frames.js"

const MIB = 1024 * 1024
const MAX_FRAME_BYTES = { handshake: 16 * 1024, request: 2 * MIB }
const MAX_RESPONSE_BYTES = 4 * MIB
/** While the responses that consumers have yet to take are this large together, a fetch gets a single batch. */
const MAX_UNSENT_BYTES = 64 * MIB
/** Slows guessing, and lets a task that is just starting take its place on a shared address. */
const REFUSAL_MILLIS = 500

let connections = 0
let unsentBytes = 0

/** One client. Its requests are answered one at a time, so it can make us hold one request and one response. */
export class Connection implements Caller {
  readonly id = connections++
  readonly local: Address
  readonly remoteHost: string
  readonly closed: AbortSignal
  fetches = 0
  endpoint: Endpoint | undefined
  /** The version of its SaslHandshake. After version 0, the credentials come in a bare frame. */
  private handshake: number | undefined
  private isRefused = false

  constructor(
    private readonly socket: Socket,
    private readonly directory: Directory,
  ) {
    this.local = { host: (socket.localAddress ?? "").replace(/^::ffff:/, ""), port: socket.localPort ?? 0 }
    this.remoteHost = socket.remoteAddress ?? ""
    const controller = new AbortController()
    socket.once("close", () => controller.abort())
    this.closed = controller.signal
  }

  get maxResponseBytes(): number {
    return Math.min(MAX_RESPONSE_BYTES, MAX_UNSENT_BYTES - unsentBytes)
  }

  async serve(): Promise<void> {
    try {
      while (!this.isRefused) {
        const frame = await readFrame(this.socket, MAX_FRAME_BYTES[this.endpoint ? "request" : "handshake"])
        if (frame === undefined) break
        await this.send(await this.respond(frame))
        await nextTurn()
      }
    } catch (error) {
      if (!(error instanceof Malformed || this.socket.destroyed))
        this.endpoint?.warn(`a request failed: ${messageOf(error)}`)
    }
    this.socket.destroy()
  }

  private async send(pieces: ReadonlyArray<Buffer>): Promise<void> {
    const size = sizeOf(pieces)
    unsentBytes += size
    await writeFrame(this.socket, pieces)
    unsentBytes -= size
  }

  private async respond(frame: Buffer): Promise<Array<Buffer>> {
    if (this.handshake === 0 && this.endpoint === undefined) {
      if (!(await this.logIn(frame))) throw new Malformed("its credentials are wrong")
      return [Buffer.alloc(4)]
    }
    const request = decodeRequest(frame)
    return encodeResponse(request, await this.answer(request))
  }

  private answer(request: Request): unknown {
    const { name, body } = request
    if (name === "apiVersions") return { error: body ? Code.none : Code.unsupportedVersion, apis: Object.values(APIS) }
    if (name === "saslHandshake") return this.shakeHands(body as RequestOf<typeof name>, request.version)
    if (name === "saslAuthenticate") return this.authenticate(body as RequestOf<typeof name>)
    if (this.handshake === undefined) this.endpoint ??= this.directory.open()
    if (this.endpoint === undefined) throw new Malformed("it has not authenticated")
    return (HANDLERS[name] as Handler<Served>)(body as RequestOf<Served>, this.endpoint, this, request)
  }

  private shakeHands({ mechanism }: RequestOf<"saslHandshake">, version: number): ResponseOf<"saslHandshake"> {
    const isFirst = this.handshake === undefined && this.endpoint === undefined
    const error = !isFirst ? Code.illegalSaslState : mechanism === "PLAIN" ? Code.none : Code.unsupportedSaslMechanism
    this.handshake = version
    this.isRefused = error !== Code.none
    return { error, mechanisms: ["PLAIN"] }
  }

  private async authenticate({ credentials }: RequestOf<"saslAuthenticate">): Promise<ResponseOf<"saslAuthenticate">> {
    const isDue = this.handshake !== undefined && this.endpoint === undefined
    if (isDue && (await this.logIn(credentials))) return {}
    this.isRefused = true
    if (!isDue) return { error: Code.illegalSaslState }
    return { error: Code.saslAuthenticationFailed, message: "Give the task's name as the user, and its token." }
  }

  private async logIn(credentials: Buffer): Promise<boolean> {
    const [, user = "", password = ""] = credentials.toString().split("\0")
    if (this.directory.open(user, password) === undefined) await sleep(REFUSAL_MILLIS)
    // Clients take a refusal as final, but come back after a closed connection.
    if (this.directory.isAway(user)) throw new Malformed("its task is not running")
    this.endpoint = this.directory.open(user, password)
    return this.endpoint !== undefined
  }
}
