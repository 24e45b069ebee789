import { readFileSync } from "node:fs"
import { createSecureContext, type ConnectionOptions as TlsOptions } from "node:tls"
import { Blocked, messageOf, suggest } from "@tailrace/pipeline"

export interface Broker {
  readonly host: string
  readonly port: number
}

/** What a store's URL says. */
export interface Address {
  /** The URL without its credentials and options, for messages. */
  readonly place: string
  readonly brokers: ReadonlyArray<Broker>
  /** Begins the name of every topic and transactional id, and is the group's. */
  readonly name: string
  readonly tls: TlsOptions | undefined
  readonly sasl: { readonly mechanism: Mechanism; readonly username: string; readonly password: string } | undefined
  /** For new topics. The default is 3, or all brokers if the cluster has fewer. */
  readonly replication: number | undefined
}

const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] as const
type Mechanism = (typeof MECHANISMS)[number]

const OPTIONS = ["tls", "ca", "cert", "key", "sasl", "replication"]
const SHAPE = /^kafka:\/\/(?:([^:/?]*):(.*)@)?([^/?@]+)(?:\/([^?]*))?(?:\?([^@]*))?$/
const BROKER = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i
const EXAMPLE = "Write it as kafka://[user:password@]host:port[,host:port…][/name][?option=value…]."

const wrong = (message: string, remedy = EXAMPLE): Blocked => new Blocked({ place: "--store", message, remedy })

/** Throws `Blocked`. No message quotes the URL, which may hold a password. */
export function parseAddress(url: string): Address {
  const [, user, password = "", hosts, path, query] = SHAPE.exec(url) ?? []
  if (hosts === undefined) throw wrong("this is not a Kafka URL")
  const name = path || "tailrace"
  if (!/^[\w-]{1,48}$/.test(name))
    throw wrong("the name after the brokers is not valid", "Use up to 48 letters, digits, hyphens and underscores.")
  const options = new URLSearchParams(query)
  for (const option of options.keys()) {
    if (!OPTIONS.includes(option))
      throw wrong(`there is no option ${option}`, suggest(option, OPTIONS, `There are: ${OPTIONS.join(", ")}.`))
  }
  const replication = options.get("replication")
  if (replication !== null && !/^[1-9]\d?$/.test(replication))
    throw wrong("replication is not a number of copies", "Write it as in replication=3.")
  return {
    place: `kafka://${hosts}/${name}`,
    brokers: hosts.split(",").map(parseBroker),
    name,
    tls: tlsOf(options),
    sasl: saslOf(options.get("sasl"), user, password),
    replication: replication === null ? undefined : Number(replication),
  }
}

function parseBroker(text: string): Broker {
  const [, bracketed, host = bracketed, port = "9092"] = BROKER.exec(text) ?? []
  if (host === undefined || Number(port) > 65535) throw wrong("a broker is not written as host:port")
  return { host, port: Number(port) }
}

function tlsOf(options: URLSearchParams): TlsOptions | undefined {
  const files = (["ca", "cert", "key"] as const).flatMap((option) => {
    const path = options.get(option)
    try {
      return path === null ? [] : [[option, readFileSync(path)] as const]
    } catch (error) {
      throw wrong(`the file of ${option} cannot be read: ${messageOf(error)}`, "Give the path of a PEM file.")
    }
  })
  const tls = options.get("tls") ?? String(files.length > 0)
  if (tls !== "true" && (tls !== "false" || files.length > 0)) throw wrong(`tls=${tls} does not fit`, "Write tls=true.")
  if (options.has("cert") !== options.has("key")) throw wrong("cert and key go together", "Give both, or neither.")
  const pem = Object.fromEntries(files)
  try {
    if (options.has("cert")) createSecureContext(pem)
  } catch (error) {
    const remedy = "Give PEM files, with a key that belongs to the certificate and has no passphrase."
    throw wrong(`cert and key cannot be used: ${messageOf(error)}`, remedy)
  }
  return tls === "true" ? pem : undefined
}

function saslOf(given: string | null, user: string | undefined, password: string): Address["sasl"] {
  if (given === null && user === undefined) return undefined
  const mechanism = MECHANISMS.find((each) => each === given?.toUpperCase())
  if (mechanism === undefined || user === undefined) {
    const remedy = "Give user:password@, and sasl=plain, sasl=scram-sha-256 or sasl=scram-sha-512."
    throw wrong("signing in takes a user, a password and a mechanism", remedy)
  }
  try {
    return { mechanism, username: decodeURIComponent(user), password: decodeURIComponent(password) }
  } catch {
    throw wrong("the user or the password is not percent-encoded", "Write each % in them as %25.")
  }
}
