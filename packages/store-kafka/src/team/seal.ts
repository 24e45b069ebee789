import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  randomBytes,
} from "node:crypto"

const CIPHER = "aes-256-gcm"
const [IV_BYTES, TAG_BYTES] = [12, 16]
const MAX_KEPT_KEYS = 256

/**
 * Encrypts mail for one reader. A forwarded webhook passes through Kafka before it is redacted, and so must not be
 * readable there. The private key never leaves the process, whose name is the public one.
 */
export class Seal {
  private readonly pair = generateKeyPairSync("x25519")
  private readonly keys = new Map<string, Buffer>()
  readonly name = this.pair.publicKey.export({ format: "jwk" }).x as string

  close(to: string, text: string): Buffer {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv(CIPHER, this.keyWith(to), iv)
    const body = Buffer.concat([cipher.update(text), cipher.final()])
    return Buffer.concat([iv, cipher.getAuthTag(), body])
  }

  /** Throws if it was not sealed for this process by that one. */
  open(from: string, sealed: Buffer): string {
    const decipher = createDecipheriv(CIPHER, this.keyWith(from), sealed.subarray(0, IV_BYTES))
    decipher.setAuthTag(sealed.subarray(IV_BYTES, IV_BYTES + TAG_BYTES))
    return Buffer.concat([decipher.update(sealed.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]).toString()
  }

  private keyWith(other: string): Buffer {
    const kept = this.keys.get(other)
    if (kept !== undefined) return kept
    const publicKey = createPublicKey({ key: { kty: "OKP", crv: "X25519", x: other }, format: "jwk" })
    const key = createHash("sha256")
      .update(diffieHellman({ privateKey: this.pair.privateKey, publicKey }))
      .digest()
    if (this.keys.size >= MAX_KEPT_KEYS) this.keys.clear()
    this.keys.set(other, key)
    return key
  }
}
