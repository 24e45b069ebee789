import { Blocked } from "@tailrace/pipeline"
import type { Agent, Dispatcher } from "undici"

/** An agent that goes through `HTTPS_PROXY` or `HTTP_PROXY`, except to the hosts in `NO_PROXY`. */
export async function proxyAgent(options: Agent.Options): Promise<Dispatcher> {
  const { EnvHttpProxyAgent } = await import("undici")
  // Proxies often allow tunnels only to port 443, so a plain request is sent to them as it is.
  const proxies = { httpProxy: proxyIn("HTTP_PROXY"), httpsProxy: proxyIn("HTTPS_PROXY"), proxyTunnel: false }
  return new EnvHttpProxyAgent({ ...options, ...proxies })
}

/** As in curl, the variable may be in lower case and its URL may lack the scheme. */
function proxyIn(variable: string): string {
  const given = process.env[variable.toLowerCase()] ?? process.env[variable] ?? ""
  const url = given === "" || given.includes("://") ? given : `http://${given}`
  if (url === "" || (/^https?:/i.test(url) && URL.canParse(url))) return url
  throw new Blocked({ place: variable, message: "it is no HTTP proxy's URL", remedy: "Write it as http://host:port." })
}
