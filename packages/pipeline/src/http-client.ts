/** Every outgoing HTTP request is made through this file, so that all of them honour the proxy settings. */
import type { Agent, Dispatcher } from "undici"
import { proxyFor } from "./http-proxies.js"

export interface HttpAgentOptions {
  /** The only CA to trust for servers, as PEM text. */
  readonly ca?: string | undefined
  /** How long a server may stay silent. */
  readonly silenceMillis?: number
}

/** Connections of the caller's own, who must `destroy` them. */
export async function httpAgent({ ca, silenceMillis }: HttpAgentOptions = {}): Promise<Dispatcher> {
  const { Agent } = await import("undici")
  const tls = ca === undefined ? {} : { ca }
  const timeouts = silenceMillis === undefined ? {} : { headersTimeout: silenceMillis, bodyTimeout: silenceMillis }
  const direct = new Agent({ connect: tls })
  const proxies = new Map<string, Dispatcher>()
  const routed = await routing(() => direct, proxies, tls, timeouts)
  const destroy = async (): Promise<void> =>
    void (await Promise.all([direct, ...proxies.values()].map((each) => each.destroy())))
  return Object.assign(routed, { destroy, close: destroy })
}

let shared: Promise<Dispatcher> | undefined

/** For occasional requests. Those that need no proxy go through undici's global dispatcher, which an application may have set. */
export function sharedHttpAgent(): Promise<Dispatcher> {
  shared ??= import("undici").then(({ getGlobalDispatcher }) => routing(getGlobalDispatcher, new Map()))
  return shared
}

/** `fetch`, on the shared agent. */
export const httpFetch: typeof fetch = async (input, init) => {
  const [undici, dispatcher] = await Promise.all([import("undici"), sharedHttpAgent()])
  // Node's types describe its own copy of undici, whose classes are the same but for their identity.
  const request = undici.fetch as unknown as (input: unknown, init: object) => Promise<Response>
  return request(input, { ...init, dispatcher })
}

/** It chooses for each request, since a redirect may lead to a host that is exempt, or away from one. */
async function routing(
  direct: () => Dispatcher,
  proxies: Map<string, Dispatcher>,
  requestTls: { readonly ca?: string } = {},
  timeouts: Pick<Agent.Options, "headersTimeout" | "bodyTimeout"> = {},
): Promise<Dispatcher> {
  const { Dispatcher, ProxyAgent } = await import("undici")
  const agentFor = (origin: string | URL = ""): Dispatcher => {
    const uri = proxyFor(new URL(origin))
    if (uri === undefined) return direct()
    // Most proxies allow CONNECT only to port 443, so plain HTTP is not tunnelled.
    const agent = proxies.get(uri) ?? new ProxyAgent({ uri, proxyTunnel: false, ...(requestTls.ca && { requestTls }) })
    proxies.set(uri, agent)
    return agent
  }
  const dispatch: Dispatcher["dispatch"] = (options, handler) =>
    agentFor(options.origin).dispatch({ ...timeouts, ...options }, handler)
  return Object.assign(new Dispatcher(), { dispatch })
}
