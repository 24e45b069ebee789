/** Reads `HTTPS_PROXY` and its kin as curl does: https://curl.se/docs/manpage.html#ENVIRONMENT */
import { BlockList, isIP } from "node:net"
import { Blocked } from "./failure.js"

const variable = (name: string): string | undefined => process.env[name.toLowerCase()] || process.env[name] || undefined

/** The URL of the proxy that requests for `target` must go through, if there is one. It throws `Blocked` if that is not valid. */
export function proxyFor(target: URL): string | undefined {
  const name = [target.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY", "ALL_PROXY"].find(variable)
  const exempt = variable("NO_PROXY")?.split(/[\s,]+/) ?? []
  if (name === undefined || exempt.some((entry) => covers(entry.toLowerCase(), target))) return undefined
  const given = variable(name) ?? ""
  const proxy = given.includes("://") ? given.replace(/^socks5h:/, "socks5:") : `http://${given}`
  if (/^(?:https?|socks5):/.test(proxy) && URL.canParse(proxy)) return proxy
  // The value may hold a password.
  throw new Blocked({ message: `${name} is not a proxy's URL`, remedy: "Write it as http://host:port." })
}

/** An entry is `*`, a domain with all below it, an IP address, or a range such as `10.0.0.0/8`. It may end in a port. */
function covers(entry: string, { hostname, port, protocol }: URL): boolean {
  if (entry === "*") return true
  const host = hostname.replace(/^\[|\]$|\.$/g, "")
  const [, bracketed, plain, onlyPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? []
  if (onlyPort !== undefined && onlyPort !== (port || (protocol === "https:" ? "443" : "80"))) return false
  const [pattern = "", bits] = (bracketed ?? plain ?? entry).split("/")
  if (isIP(host) === 0) {
    const domain = pattern.replace(/^\*?\.|\.$/g, "")
    return domain !== "" && (host === domain || host.endsWith(`.${domain}`))
  }
  const [family, width] = isIP(host) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const)
  const prefix = Number(bits ?? width)
  if (isIP(pattern) !== isIP(host) || !/^\d+$/.test(bits ?? "0") || prefix > width) return false
  const range = new BlockList()
  range.addSubnet(pattern, prefix, family)
  return range.check(host, family)
}
