import { existsSync, readdirSync, readFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { rootCertificates } from "node:tls"

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep theirs. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
]

/** The CAs that OpenSSL would trust, which Node 20 cannot be asked for, and those of `NODE_EXTRA_CA_CERTS`. */
export function systemCas(): Array<string> {
  const { SSL_CERT_FILE, SSL_CERT_DIR = "", NODE_EXTRA_CA_CERTS } = process.env
  const bundle = SSL_CERT_FILE || BUNDLES.find(existsSync)
  const hashed = SSL_CERT_DIR.split(delimiter)
    .filter(existsSync)
    .flatMap((folder) => readdirSync(folder).flatMap((name) => (/\.\d+$/.test(name) ? join(folder, name) : [])))
  const files = [bundle ?? "", NODE_EXTRA_CA_CERTS ?? "", ...hashed].filter(existsSync)
  return [...(bundle === undefined ? rootCertificates : []), ...files.map((file) => readFileSync(file, "utf8"))]
}
