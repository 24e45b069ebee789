/** Logs in to one host. */
import type { Duplex } from "node:stream"
import { errorCode, messageOf } from "@tailrace/pipeline"
import pg from "pg"
import { enforce, unsupportedMethod } from "./authentication.js"
import type { Endpoint } from "./endpoint.js"
import { type Host, isSocket } from "./hosts.js"
import { dial, nextEvent, startTls } from "./socket.js"
import { isOptional } from "./tls.js"

export interface Login {
  readonly client: pg.Client
  /** As `server_version_num` has it, but without the minor version. Redshift is 80000. */
  readonly version: number
  /** The process that the server says is ours. A pooler makes one up. */
  readonly processId: number
}

/** What a server or a pooler answers when it wants TLS and got none, or the other way round. */
const WANTS_THE_OTHER_WAY = /pg_hba\.conf|SSL (?:connection is )?required|connection is insecure/i

/** Where the `sslmode` leaves a choice, it tries both ways. Aborting `signal` ends an attempt that is under way. */
export async function logInTo(endpoint: Endpoint, host: Host, signal: AbortSignal): Promise<Login> {
  const tls = isSocket(host) ? undefined : endpoint.tls
  let isEncrypted = false
  const attempt = async (triesTls: boolean): Promise<Login> => {
    signal.throwIfAborted()
    const socket = dial(endpoint, host).on("error", () => {})
    const abandon = (): void => void socket.destroy()
    signal.addEventListener("abort", abandon)
    try {
      await nextEvent(socket, "connect")
      isEncrypted = triesTls
      const secure = tls && triesTls ? await startTls(socket, host, tls) : undefined
      isEncrypted = secure !== undefined
      return await authenticate(endpoint, host, secure ?? socket, isEncrypted)
    } catch (error) {
      abandon()
      throw error
    } finally {
      signal.removeEventListener("abort", abandon)
    }
  }
  return attempt(tls !== undefined && tls.mode !== "allow").catch((error: unknown) => {
    const hasOtherWay = tls !== undefined && isOptional(tls.mode) && (isEncrypted || tls.mode === "allow")
    const isHandshakeFault = errorCode(error).startsWith("ERR_SSL_") && !tls?.checksCa
    if (hasOtherWay && (isHandshakeFault || WANTS_THE_OTHER_WAY.test(messageOf(error)))) return attempt(!isEncrypted)
    throw error
  })
}

function authenticate(endpoint: Endpoint, host: Host, stream: Duplex, isEncrypted: boolean): Promise<Login> {
  // pg expects to connect the stream itself.
  const connected = Object.assign(stream, { connect: () => process.nextTick(() => stream.emit("connect")) })
  // All that pg would otherwise take from the environment is given.
  const settled = { ssl: false, sslnegotiation: "postgres", port: host.port, host: host.name } as const
  const client = new pg.Client({
    ...endpoint.client,
    ...settled,
    stream: () => connected,
    password: () => endpoint.passwordFor(host),
    enableChannelBinding: isEncrypted && endpoint.authentication.channelBinding !== "disable",
  })
  // A connection that breaks while idle fails its next query, which is where that is handled.
  client.on("error", () => {})
  return new Promise((resolve, reject) => {
    const refuse = (error: Error): void => {
      reject(error)
      stream.destroy(error)
    }
    let [version, processId] = [0, 0]
    client.connection
      .on("backendKeyData", (key: { processID: number }) => {
        processId = key.processID
      })
      .on("parameterStatus", (status: { parameterName: string; parameterValue: string }) => {
        if (status.parameterName === "server_version") version = versionIn(status.parameterValue)
      })
    enforce(endpoint.authentication, client.connection, refuse)
    client.connect().then(() => resolve({ client, version, processId }), reject)
    catchParserErrors(stream, refuse)
  })
}

function versionIn(text: string): number {
  const [major = 0, minor = 0] = text.split(".").map((part) => Number.parseInt(part, 10))
  return major * 10_000 + (major < 10 ? minor * 100 : 0)
}

/** pg's parser throws on a login method that it does not know, which would end the process. */
function catchParserErrors(stream: Duplex, fail: (error: Error) => void): void {
  const parsers = stream.listeners("data")
  stream.removeAllListeners("data").on("data", (chunk: Buffer) => {
    try {
      for (const parse of parsers) parse(chunk)
    } catch (error) {
      fail(/Unknown authentication/.test(messageOf(error)) ? unsupportedMethod("GSSAPI or SSPI") : (error as Error))
    }
  })
}
