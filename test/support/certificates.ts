import { generateKeyPairSync, type KeyObject, sign } from "node:crypto"

function der(tag: number, ...parts: Array<Buffer>): Buffer {
  const body = Buffer.concat(parts)
  const { length } = body
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255]
  return Buffer.concat([Buffer.from([tag, ...size]), body])
}

const hex = (text: string): Buffer => Buffer.from(text, "hex")
const sequence = (...parts: Array<Buffer>): Buffer => der(0x30, ...parts)
const commonName = (name: string): Buffer =>
  sequence(der(0x31, sequence(hex("0603550403"), der(0x0c, Buffer.from(name)))))

const ECDSA_WITH_SHA256 = sequence(hex("06082a8648ce3d040302"))
const IS_AUTHORITY = sequence(hex("0603551d13"), der(0x04, sequence(hex("0101ff"))))
const FOR_LOCALHOST = sequence(hex("0603551d11"), der(0x04, sequence(der(0x82, Buffer.from("localhost")))))

function certificate(name: string, key: KeyObject, signer: KeyObject, extension: Buffer): string {
  const validity = sequence(der(0x17, Buffer.from("200101000000Z")), der(0x18, Buffer.from("21000101000000Z")))
  const subject = [commonName(name), key.export({ type: "spki", format: "der" })]
  const body = sequence(
    hex("a003020102020101"),
    ECDSA_WITH_SHA256,
    commonName("Test CA"),
    validity,
    ...subject,
    der(0xa3, sequence(extension)),
  )
  const signed = sequence(body, ECDSA_WITH_SHA256, der(0x03, hex("00"), sign("sha256", body, signer)))
  return `-----BEGIN CERTIFICATE-----\n${signed.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`
}

/** A new CA, and the files of a Postgres server that it vouches for as `localhost` and that admits only TLS. */
export function tlsFiles(): { ca: string; files: Record<string, string> } {
  const pair = () => generateKeyPairSync("ec", { namedCurve: "P-256" })
  const [authority, server] = [pair(), pair()]
  return {
    ca: certificate("Test CA", authority.publicKey, authority.privateKey, IS_AUTHORITY),
    files: {
      "server.crt": certificate("localhost", server.publicKey, authority.privateKey, FOR_LOCALHOST),
      "server.key": String(server.privateKey.export({ type: "pkcs8", format: "pem" })),
      "pg_hba.conf": "hostssl all all 127.0.0.1/32 scram-sha-256\n",
    },
  }
}
