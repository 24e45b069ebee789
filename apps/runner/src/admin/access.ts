import type { IncomingMessage } from "node:http"
import { isIP } from "node:net"
import { InvalidPipeline, isLoopback, tokenMatcher } from "@tailrace/pipeline"

export interface AdminOptions {
  /** `HOST:PORT` to serve the console, the admin API, metrics and health on. They are off unless it is given. */
  readonly admin?: string | undefined
  /** The bearer token that they ask for; the default is `TAILRACE_ADMIN_TOKEN`. Off loopback there must be one. */
  readonly adminToken?: string | undefined
  /** More names by which the admin address is reached, such as that of a proxy. */
  readonly adminHosts?: ReadonlyArray<string> | undefined
}

export type Refusal = readonly [status: number, reason: string]

const hostnameIn = (authority: string): string | undefined =>
  URL.canParse(`http://${authority}`) ? new URL(`http://${authority}`).hostname.replace(/^\[|\]$/g, "") : undefined

const wrong = (message: string, remedy: string): InvalidPipeline =>
  new InvalidPipeline({ problems: [{ subject: "--admin", path: [], message, remedy }] })

/** Who may use the admin address. */
export class Access {
  readonly host: string
  readonly port: number
  private readonly token: string | undefined
  private readonly names: ReadonlySet<string>

  /** Throws an `InvalidPipeline` if the options are wrong or unsafe. */
  constructor({ admin = "", adminToken = process.env.TAILRACE_ADMIN_TOKEN, adminHosts = [] }: AdminOptions) {
    const [, authority = "", port] = /^(.+):(\d{1,5})$/.exec(admin) ?? []
    const host = hostnameIn(authority)
    if (host === undefined || Number(port) > 65_535) {
      throw wrong("this is no address", "Write it as in 127.0.0.1:7878.")
    }
    if (!adminToken && !(isLoopback(host) && adminHosts.length === 0)) {
      const remedy = "Set TAILRACE_ADMIN_TOKEN; tailrace secrets token makes one."
      throw wrong("an address that is reached from beyond loopback needs a token", remedy)
    }
    ;[this.host, this.port, this.token] = [host, Number(port), adminToken || undefined]
    this.names = new Set([host, ...adminHosts.map((name) => name.toLowerCase())])
  }

  /** A page from elsewhere, or a name that its owner has pointed at us, must not get to use a browser's way in. */
  checkOrigin({ headers: { host = "", origin } }: IncomingMessage): Refusal | undefined {
    const name = hostnameIn(host) ?? ""
    const isOurs = isLoopback(name) || this.names.has(name) || (isIP(name) !== 0 && !isLoopback(this.host))
    if (!isOurs) return [421, "This Host is not one of ours. Add it with --admin-host."]
    const isSameOrigin = origin === undefined || (URL.canParse(origin) && new URL(origin).host === host.toLowerCase())
    return isSameOrigin ? undefined : [403, "Requests from another origin are refused."]
  }

  checkToken({ headers: { authorization = "" } }: IncomingMessage): Refusal | undefined {
    const [, given = ""] = /^Bearer (.*)$/i.exec(authorization) ?? []
    const isRight = this.token === undefined || tokenMatcher(this.token)(given)
    return isRight ? undefined : [401, "This needs the admin token, as Authorization: Bearer."]
  }
}
