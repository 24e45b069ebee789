/** libpq's TLS parameters, as Node's options: https://www.postgresql.org/docs/current/libpq-ssl.html */
import { createPrivateKey } from "node:crypto"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from "node:tls"
import { Blocked, messageOf, readPem } from "@tailrace/pipeline"
import type { Parameters } from "./connection-string.js"
import type { SSL_MODES } from "./options.js"
import type { ResolvedParameters } from "./parameters.js"
import { systemCas } from "./system-cas.js"

export type SslMode = (typeof SSL_MODES)[number]

export interface Tls {
  readonly mode: SslMode
  readonly context: SecureContext
  /** Whether the server's certificate must come from a trusted CA. */
  readonly checksCa: boolean
  /** The handshake starts at once, without asking the server first. */
  readonly isDirect: boolean
  readonly sendsName: boolean
  /** The server must ask for the client's certificate. */
  readonly needsCertificateRequest: boolean
  readonly keyLog: string | undefined
}

export const isOptional = (mode: SslMode): boolean => mode === "allow" || mode === "prefer"

/** Gives `undefined` if TLS is off. It throws `Blocked`. */
export function tlsOf(parameters: ResolvedParameters): Tls | undefined {
  const { values, inherited } = parameters
  const mode = modeOf(parameters)
  const isDirect = values.get("sslnegotiation") === "direct"
  if (values.get("sslrootcert") === "system" && mode !== "verify-full") {
    const message = `sslrootcert=system does not go with sslmode ${mode}, since anyone can get a certificate from those CAs`
    throw new Blocked({ message, remedy: "Use sslmode=verify-full." })
  }
  if (isDirect && (mode === "disable" || isOptional(mode))) {
    const message = `sslnegotiation=direct does not go with sslmode ${mode}`
    throw new Blocked({ message, remedy: "Use sslmode=require or verify-full." })
  }
  if (mode === "disable") return undefined

  // Where TLS is optional, libpq connects even if the check fails. A CA that was not named for this server changes nothing.
  const named = isOptional(mode) && inherited.has("sslrootcert") ? undefined : values.get("sslrootcert")
  const root = named ?? (isOptional(mode) ? undefined : usualFile("root.crt"))
  if (mode === "verify-ca" && root === undefined)
    throw new Blocked({ message: "sslmode verify-ca needs a CA", remedy: "Give sslrootcert, or use verify-full." })
  const checksCa = root !== undefined || mode === "verify-full"
  const options: SecureContextOptions = {
    ...(root && { ca: root === "system" ? systemCas() : reading("sslrootcert", () => readPem(root)) }),
    ...(checksCa && { crl: revocationLists(values) }),
    ...clientCertificate(values),
    ...versionsOf(values),
  }
  const revocation = ["sslcrl", "sslcrldir"].find((name) => values.has(name) && !inherited.has(name))
  if (!checksCa && revocation !== undefined)
    throw new Blocked({ message: `${revocation} needs a CA`, remedy: "Give sslrootcert too." })
  return {
    ...{ mode, checksCa, isDirect },
    context: reading("sslcert, sslkey or sslcrl", () => createSecureContext(options)),
    sendsName: values.get("sslsni") !== "0",
    needsCertificateRequest: values.get("sslcertmode") === "require",
    keyLog: values.get("sslkeylogfile"),
  }
}

function modeOf({ values, inherited }: ResolvedParameters): SslMode {
  const mode = values.get("sslmode") as SslMode | undefined
  if (mode !== undefined && !inherited.has("sslmode")) return mode
  const ssl = values.get("ssl") ?? ""
  // As node-postgres reads it, which is stricter than libpq.
  const asksForTrust = ssl === "true" || ssl === "1"
  const asksForTls = ssl === "require" || ssl === "no-verify" || values.get("requiressl") === "1"
  if (mode !== undefined && mode !== "disable" && !isOptional(mode)) return mode
  if (asksForTrust) return "verify-full"
  if (mode !== undefined) return asksForTls ? "require" : mode
  const root = values.get("sslrootcert")
  if (root === "system" || (root !== undefined && !inherited.has("sslrootcert"))) return "verify-full"
  return asksForTls ? "require" : values.get("sslnegotiation") === "direct" ? "verify-full" : "prefer"
}

function usualFile(name: string): string | undefined {
  const { APPDATA = "" } = process.env
  const path = process.platform === "win32" ? join(APPDATA, "postgresql", name) : join(homedir(), ".postgresql", name)
  return existsSync(path) ? path : undefined
}

function reading<A>(parameter: string, read: () => A): A {
  try {
    return read()
  } catch (cause) {
    const remedy = "Correct the certificate's path, or the file."
    throw new Blocked({ message: `the ${parameter} cannot be read: ${messageOf(cause)}`, remedy })
  }
}

/** Node reads only the first list of a text, so each is given by itself. */
function revocationLists(values: Parameters): Array<string> {
  const folder = values.get("sslcrldir")
  const file = values.get("sslcrl") ?? (folder === undefined ? usualFile("root.crl") : undefined)
  const listsIn = (paths: ReadonlyArray<string>): Array<string> => {
    const text = paths.map((path) => readFileSync(path, "utf8")).join("\n")
    const lists = text.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g)
    if (lists === null) throw new Error("it holds no revocation list in PEM form")
    return lists
  }
  const filesIn = (path: string): Array<string> =>
    readdirSync(path, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? [] : join(path, entry.name)))
  return [
    ...(file === undefined ? [] : reading("sslcrl", () => listsIn([file]))),
    ...(folder === undefined ? [] : reading("sslcrldir", () => listsIn(filesIn(folder)))),
  ]
}

function clientCertificate(values: Parameters): SecureContextOptions {
  const mode = values.get("sslcertmode")
  const path = mode === "disable" ? undefined : (values.get("sslcert") ?? usualFile("postgresql.crt"))
  if (path === undefined) {
    if (mode !== "require") return {}
    throw new Blocked({ message: "sslcertmode=require needs a client certificate", remedy: "Give sslcert and sslkey." })
  }
  const keyPath = values.get("sslkey") ?? usualFile("postgresql.key")
  if (keyPath === undefined) throw new Blocked({ message: "the client certificate has no key", remedy: "Give sslkey." })
  const cert = reading("sslcert", () => readFileSync(path))
  const key = reading("sslkey", () => readFileSync(keyPath))
  const format = key.includes("-----BEGIN") ? "pem" : "der"
  for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
    try {
      const opened = createPrivateKey({ key, format, type, passphrase: values.get("sslpassword") ?? "" })
      return { cert, key: opened.export({ type: "pkcs8", format: "pem" }) }
    } catch {
      // A key in DER form does not say which of the types it is.
    }
  }
  const remedy = "Check that it is a private key. If it is encrypted, give its passphrase as sslpassword."
  throw new Blocked({ message: "the sslkey cannot be opened", remedy })
}

function versionsOf(values: Parameters): SecureContextOptions {
  const minVersion = (values.get("ssl_min_protocol_version") ?? "TLSv1.2") as SecureVersion
  const maxVersion = (values.get("ssl_max_protocol_version") ?? "TLSv1.3") as SecureVersion
  if (minVersion <= maxVersion) return { minVersion, maxVersion }
  const message = `ssl_max_protocol_version is below ssl_min_protocol_version, which is ${minVersion}`
  throw new Blocked({ message, remedy: "Correct one of them." })
}
