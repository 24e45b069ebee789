import { createHash, createHmac } from "node:crypto"
import { existsSync, readFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import type { TunnelConfig } from "./options.js"

/** As `ssh-keygen -l` prints it. */
export const fingerprintOf = (key: Buffer): string =>
  `SHA256:${createHash("sha256").update(key).digest("base64").replace(/=+$/, "")}`

export interface TrustedKey {
  /** Such as `ssh-ed25519`. A fingerprint alone does not tell it. */
  readonly type: string | undefined
  readonly fingerprint: string
}

function parseKey(text: string): TrustedKey {
  const [, type, blob] = /(\S+)\s+(AAAA\S+)/.exec(text) ?? []
  return { type, fingerprint: blob === undefined ? text.trim() : fingerprintOf(Buffer.from(blob, "base64")) }
}

/** The keys that the SSH server may show: the configured one, or those that OpenSSH's file lists for it. */
export function trustedKeys({ hostKey, knownHosts }: TunnelConfig, host: string, port: number): Array<TrustedKey> {
  if (hostKey !== undefined) return [parseKey(hostKey)]
  const path = knownHosts ?? join(homedir(), ".ssh", "known_hosts")
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n") : []
  const name = port === 22 ? host : `[${host}]:${port}`
  const isOurs = (pattern: string): boolean => {
    const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(pattern) ?? []
    if (salt === undefined) return pattern === name
    return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64") === hash
  }
  const revoked = lines.filter((line) => line.startsWith("@revoked")).map((line) => parseKey(line).fingerprint)
  return lines
    .filter((line) => line.split(/\s/, 1)[0]?.split(",").some(isOurs))
    .map(parseKey)
    .filter(({ fingerprint }) => !revoked.includes(fingerprint))
}
