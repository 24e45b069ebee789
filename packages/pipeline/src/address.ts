import { isIPv4 } from "node:net"
import { Blocked, type Failure, messageOf, Transient } from "./failure.js"

export interface Address {
  readonly host: string
  readonly port: number
}

/** Reads `HOST:PORT`. Without a host it is loopback. */
export function parseAddress(text: string): Address | undefined {
  const [, bracketed, host = bracketed ?? "127.0.0.1", digits] =
    /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+))?:)?(\d{1,5})$/i.exec(text) ?? []
  const port = Number(digits)
  return port < 65536 ? { host, port } : undefined
}

/** For text that a config's schema has checked. */
export const addressOf = (text: string): Address => parseAddress(text) as Address

export const formatAddress = ({ host, port }: Address): string => `${host.includes(":") ? `[${host}]` : host}:${port}`

/** Whether only this machine can reach what listens on the host. */
export const isLoopback = (host: string): boolean =>
  host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."))

export function listenFailure(place: string, cause: unknown): Failure {
  const fault = { place, message: `it cannot listen here: ${messageOf(cause)}`, cause }
  return messageOf(cause).includes("EADDRINUSE")
    ? new Transient({ ...fault, remedy: "Stop what has the port, or give the task another." })
    : new Blocked({ ...fault, remedy: "Give an address of this machine, and a port that this user may open." })
}
