/** Opens the byte stream to a server. pg's own code knows neither `hostaddr` nor `sslsni`, nor how to fall back from TLS. */
import { once } from "node:events"
import { appendFile } from "node:fs"
import { isIP, Socket } from "node:net"
import type { Duplex } from "node:stream"
import { checkServerIdentity, connect, type PeerCertificate, type TLSSocket } from "node:tls"
import { Blocked } from "@tailrace/pipeline"
import type { Endpoint } from "./endpoint.js"
import { type Host, isSocket, socketPath } from "./hosts.js"
import { isOptional, type Tls } from "./tls.js"

/** https://www.postgresql.org/docs/current/protocol-flow.html#PROTOCOL-FLOW-SSL */
const SSL_REQUEST = Buffer.from([0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f])
const ALPN_NAME = "postgresql"

/** Starts to connect. The socket emits `connect` or `error`. */
export function dial({ tunnel, keepAliveMillis }: Endpoint, host: Host): Duplex {
  if (tunnel !== undefined) return tunnel(host.address, host.port)
  if (isSocket(host)) return new Socket().connect(socketPath(host))
  const keepAlive = { keepAlive: keepAliveMillis !== undefined, keepAliveInitialDelay: keepAliveMillis }
  return new Socket().connect({ host: host.address, port: host.port, noDelay: true, ...keepAlive })
}

/** The arguments of a socket's next event of this name. It rejects if the socket fails or closes first. */
export function nextEvent(socket: Duplex, name: string): Promise<Array<unknown>> {
  return new Promise((resolve, reject) => {
    const closed = (): void => reject(new Error("the server hung up"))
    socket.once("close", closed)
    once(socket, name)
      .then(resolve, reject)
      .finally(() => socket.off("close", closed))
  })
}

/** Gives the encrypted stream, or `undefined` if the server has no TLS and the `sslmode` allows that. */
export async function startTls(socket: Duplex, host: Host, tls: Tls): Promise<TLSSocket | undefined> {
  if (!tls.isDirect) {
    socket.write(SSL_REQUEST)
    const answer = String(await nextEvent(socket, "data"))
    if (answer === "N" && isOptional(tls.mode)) return undefined
    if (answer === "N") throw new Error("the server does not support SSL connections")
    // Anything more than the one byte has come in clear, and cannot be trusted.
    if (answer !== "S") throw new Error("the server did not answer as Postgres does")
  }
  const secure = connect({
    socket,
    secureContext: tls.context,
    rejectUnauthorized: tls.checksCa,
    checkServerIdentity: (_, certificate) => (tls.mode === "verify-full" ? checkName(host, certificate) : undefined),
    ...(tls.sendsName && isIP(host.name) === 0 && { servername: host.name }),
    ...(tls.isDirect && { ALPNProtocols: [ALPN_NAME] }),
  })
  secure.on("error", () => {})
  const { keyLog } = tls
  if (keyLog !== undefined) secure.on("keylog", (line) => appendFile(keyLog, line, { mode: 0o600 }, () => {}))
  await nextEvent(secure, "secureConnect").catch((cause: NodeJS.ErrnoException) => {
    if (!tls.isDirect || cause.code !== "ECONNRESET") throw cause
    throw new Error("the server hung up on sslnegotiation=direct, which needs Postgres 17 or later", { cause })
  })
  if (tls.isDirect && secure.alpnProtocol !== ALPN_NAME) {
    const message = "the server accepted sslnegotiation=direct without confirming that it is Postgres"
    throw new Blocked({ message, remedy: "Check the URL's host and port, or take sslnegotiation out." })
  }
  // A client learns the server's signature algorithms only from a request for its certificate.
  if (tls.needsCertificateRequest && secure.getSharedSigalgs().length === 0) {
    const message = "sslcertmode=require, but the server did not ask for a client certificate"
    throw new Blocked({ message, remedy: "Set ssl_ca_file on the server, or take sslcertmode out." })
  }
  return secure
}

/** Unlike Node, libpq also finds an IP address among a certificate's DNS names, or as its common name. */
function checkName({ name }: Host, certificate: PeerCertificate): Error | undefined {
  const names = certificate.subjectaltname?.split(", ") ?? []
  const isCommonName = certificate.subject?.CN === name && !names.some((entry) => entry.startsWith("IP Address:"))
  if (isIP(name) !== 0 && (isCommonName || names.includes(`DNS:${name}`))) return undefined
  return checkServerIdentity(name, certificate)
}
