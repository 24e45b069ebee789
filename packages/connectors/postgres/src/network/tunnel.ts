import { Duplex } from "node:stream"
import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import ssh2 from "ssh2"
import { fingerprintOf, trustedKeys } from "./host-keys.js"
import type { TunnelConfig } from "./options.js"

/** Logs in to the SSH server, and gives a maker of sockets that lead through it. No local port is opened. */
export const openTunnel = (
  config: TunnelConfig,
): Effect.Effect<(host: string, port: number) => Duplex, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const client = yield* Effect.acquireRelease(
      Effect.sync(() => new ssh2.Client()),
      (client) => Effect.sync(() => client.destroy()),
    )
    yield* Effect.async<void, Failure>((resume) => {
      const place = `tunnel ${config.endpoint}`
      let refused: string | undefined
      client.on("ready", () => resume(Effect.void))
      client.on("error", (error) => resume(Effect.fail(tunnelFailure(place, error, refused))))
      client.on("close", () => resume(Effect.fail(tunnelFailure(place, new Error("the server hung up"), refused))))
      try {
        const url = new URL(config.endpoint)
        const [host, port] = [url.hostname.replace(/^\[(.*)\]$/, "$1"), Number(url.port || 22)]
        const trusted = trustedKeys(config, host, port)
        // A server has several keys, and must be asked for one that is known here.
        const types = trusted.flatMap(({ type }) =>
          type === "ssh-rsa" ? ["rsa-sha2-512", "rsa-sha2-256"] : (type ?? []),
        )
        client.connect({
          host,
          port,
          username: decodeURIComponent(url.username),
          privateKey: Redacted.value(config.privateKey),
          ...(config.passphrase && { passphrase: Redacted.value(config.passphrase) }),
          ...(types.length > 0 && { algorithms: { serverHostKey: types as Array<ssh2.ServerHostKeyAlgorithm> } }),
          keepaliveInterval: 15_000,
          hostVerifier: (key: Buffer): boolean => {
            const shown = fingerprintOf(key)
            refused = trusted.some(({ fingerprint }) => fingerprint === shown) ? undefined : shown
            return refused === undefined
          },
        })
      } catch (cause) {
        const remedy = "Check the tunnel's endpoint and hostKey, and that privateKey is a key's whole text."
        resume(Effect.fail(new Blocked({ place, message: messageOf(cause), remedy })))
      }
    })
    client.setNoDelay(true)
    return (host, port) => new TunnelSocket(client, host, port)
  })

function tunnelFailure(place: string, cause: Error & { level?: string }, refused: string | undefined): Failure {
  if (refused !== undefined) {
    const remedy = "If its administrator confirms that fingerprint, give it as the tunnel's hostKey."
    return new Blocked({ place, message: `the server's host key, ${refused}, is not a trusted one`, remedy })
  }
  if (cause.level === "client-authentication") {
    const remedy = "Add its public key to that user's authorized_keys."
    return new Blocked({ place, message: "the server does not accept the private key", remedy })
  }
  return new Transient({ place, message: cause.message, remedy: "Check that the SSH server is reachable.", cause })
}

/** As much of a socket as the driver uses. */
class TunnelSocket extends Duplex {
  private channel: ssh2.ClientChannel | undefined

  constructor(client: ssh2.Client, host: string, port: number) {
    super({ allowHalfOpen: false })
    client.forwardOut("127.0.0.1", 0, host, port, (error, channel) => {
      if (error) return void this.destroy(new Error(`the tunnel does not reach it: ${error.message}`))
      if (this.destroyed) return void channel.destroy()
      this.channel = channel
      channel.on("data", (chunk: Buffer) => this.push(chunk) || channel.pause())
      channel.on("error", (error: Error) => this.destroy(error))
      channel.on("end", () => this.push(null))
      channel.on("close", () => this.push(null))
      this.emit("connect")
    })
  }

  setNoDelay(): void {}

  override _read(): void {
    this.channel?.resume()
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    if (this.channel?.writable) this.channel.write(chunk, done)
    else done(new Error("the tunnel has closed"))
  }

  override _final(done: () => void): void {
    this.channel?.end()
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.channel?.destroy()
    done(error)
  }
}
