export interface Address {
  readonly host: string
  readonly port: number
}

/** Reads `HOST:PORT`. Without a host it is loopback. */
export function parseAddress(text: string): Address | undefined {
  const [, bracketed, host = bracketed ?? "127.0.0.1", digits] =
    /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+))?:)?(\d{1,5})$/i.exec(text) ?? []
  const port = Number(digits)
  return port > 0 && port < 65536 ? { host, port } : undefined
}

export const formatAddress = ({ host, port }: Address): string => `${host.includes(":") ? `[${host}]` : host}:${port}`
