/** The syntax of libpq's connection strings: https://www.postgresql.org/docs/current/libpq-connect.html#LIBPQ-CONNSTRING */
import { Blocked } from "@tailrace/pipeline"

/** By libpq's keywords. `host` and `port` may be lists, with commas. */
export type Parameters = Map<string, string>

const SCHEME = /^postgres(?:ql)?:\/\//
const KEYWORD = /^\s*\w+\s*=/

/** No error quotes the text, since any part of a mistyped URL may be its password. */
const invalidUrl = (message = "the URL is not valid"): Blocked =>
  new Blocked({
    message,
    remedy:
      "Write it as postgres://user:password@host:port/database, percent-encoding signs such as @ / # in each part.",
  })

/** Reads a URL, or a string such as `host=db user=app`. It throws `Blocked`. */
export function parseConnectionString(text: string): Parameters {
  if (SCHEME.test(text)) return parseUrl(text.replace(SCHEME, ""))
  if (KEYWORD.test(text)) return parseKeywords(text)
  throw invalidUrl("the URL does not start with postgres://")
}

/** A `%` that starts no escape stands for itself. */
function decode(text: string): string {
  if (text.includes("%00")) throw invalidUrl()
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString())
}

/** A password may hold a bare `@` or `?`, and a query that follows the host directly may hold an `@`. */
function credentialsEnd(url: string): number {
  const [authority = ""] = url.split("/", 1)
  const query = authority.search(/\?\w+=/)
  const beforeQuery = query < 0 ? authority : authority.slice(0, query)
  if (beforeQuery.includes("@") || /^[^:]*$|[\]:]\d*$/.test(beforeQuery)) return beforeQuery.lastIndexOf("@")
  return authority.indexOf("@")
}

function parseUrl(url: string): Parameters {
  const end = credentialsEnd(url)
  const [user, password] = url.slice(0, Math.max(0, end)).split(/:(.*)/s)
  const [, hostList = "", dbname, query = ""] = /^([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(url.slice(end + 1)) ?? []
  const servers = hostList.split(",").map((server) => {
    const [, bracketed, name, port = ""] = /^(?:\[([^\]]+)\]|([^:[]*))(?::(\d*))?$/.exec(server) ?? []
    if (bracketed === undefined && name === undefined) throw invalidUrl()
    return { host: bracketed ?? name, port }
  })
  const [host, port] = [servers.map(({ host }) => host).join(), servers.map(({ port }) => port).join()]
  const parameters: Parameters = new Map()
  for (const [name, value] of Object.entries({ user, password, host, port, dbname })) {
    if (value) parameters.set(name, decode(value))
  }
  for (const pair of query.split("&").filter(Boolean)) {
    const [name = "", value] = pair.split(/=(.*)/s)
    if (value === undefined) throw invalidUrl("a parameter in the URL has no value")
    // Other drivers' URLs have + for the spaces between options. Elsewhere it is a plus sign, as in libpq.
    const isFormEncoded = name === "options" && !/ |%20/.test(value)
    parameters.set(decode(name), decode(isFormEncoded ? value.replaceAll("+", " ") : value))
  }
  return parameters
}

function parseKeywords(text: string): Parameters {
  const pair = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/sy
  const parameters: Parameters = new Map()
  while (pair.lastIndex < text.length) {
    const [, name, quoted, bare = ""] = pair.exec(text) ?? []
    if (name === undefined) {
      const remedy = "Write it as host=db dbname=shop user=app, with single quotes around a value that has spaces."
      throw new Blocked({ message: "the connection string is not valid", remedy })
    }
    parameters.set(name, (quoted ?? bare).replace(/\\(.)/gs, "$1"))
  }
  return parameters
}
