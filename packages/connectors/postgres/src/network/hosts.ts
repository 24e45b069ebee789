import { lookup } from "node:dns/promises"
import { existsSync } from "node:fs"
import { isIP } from "node:net"
import { Blocked } from "@tailrace/pipeline"
import type { Parameters } from "./connection-string.js"

/** One of the servers that a URL lists. */
export interface Host {
  /** What its certificate and the password file call it. */
  readonly name: string
  /** What to connect to: a name, an IP address, or the folder of a Unix socket. */
  readonly address: string
  readonly port: number
  /** The URL names no host, and this is one of the usual places. */
  readonly isDefault?: true
}

/** Where the builds of libpq look for a server's socket. */
export const SOCKET_FOLDERS = ["/var/run/postgresql", "/tmp"]

export const isSocket = ({ address }: Host): boolean => /^[/@]/.test(address)

export const socketPath = ({ address, port }: Host): string => `${address.replace(/^@/, "\0")}/.s.PGSQL.${port}`

/** Pairs the lists `host`, `hostaddr` and `port`. It throws `Blocked`. */
export function hostsOf(values: Parameters, defaultPort: number): Array<Host> {
  const listOf = (name: string): Array<string> => values.get(name)?.split(",") ?? []
  const [names, addresses, ports] = [listOf("host"), listOf("hostaddr"), listOf("port")]
  const count = Math.max(1, names.length, addresses.length)
  const isUneven = (list: ReadonlyArray<string>): boolean => list.length > 0 && list.length !== count
  if (isUneven(names) || isUneven(addresses) || (ports.length > 1 && isUneven(ports))) {
    const remedy = "Give one hostaddr for each host, and one port for each or one for all."
    throw new Blocked({ message: "the lists host, hostaddr and port differ in length", remedy })
  }
  return Array.from({ length: count }, (_, index): Array<Host> => {
    const [name, address] = [names[index], addresses[index]]
    const text = ports[ports.length > 1 ? index : 0]?.trim() || String(defaultPort)
    const port = Number(text)
    if (!/^\d+$/.test(text) || port < 1 || port > 65_535)
      throw new Blocked({ message: "the port is not valid", remedy: "Give a number from 1 to 65535." })
    if (address && isIP(address) === 0)
      throw new Blocked({ message: "the hostaddr is not an IP address", remedy: "Give a name as host instead." })
    const given = address || name
    if (given) return [{ name: name || given, address: given, port }]
    const usual = (address: string): Host => ({ name: address, address, port, isDefault: true })
    return [usual("localhost"), ...SOCKET_FOLDERS.map(usual).filter((host) => existsSync(socketPath(host)))]
  }).flat()
}

/** A name may stand for several servers, such as a primary and its standbys. One that does not resolve fails later. */
export async function addressesOf(host: Host): Promise<Array<Host>> {
  if (isSocket(host)) return [host]
  const found = await lookup(host.address, { all: true }).catch(() => [host])
  return found.map(({ address }) => ({ ...host, address }))
}
