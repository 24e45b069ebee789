import { createHash, timingSafeEqual } from "node:crypto"
import { existsSync, readFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { messageOf } from "./failure.js"

/** A value that could not be had. It may stand in a config, and is reported when that is read. */
export class Unavailable extends Error {
  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message)
  }
}

const SEALED = /^ENC\[age,([\w+/=]+)\]$/

export const isSealed = (text: string): boolean => SEALED.test(text)

/** The file that holds the age identity, unless `TAILRACE_AGE_KEY` gives it directly. */
export const ageKeyFile = (): string =>
  process.env.TAILRACE_AGE_KEY_FILE ??
  join(process.env.XDG_CONFIG_HOME ?? join(homedir(), ".config"), "tailrace", "age.key")

export function ageIdentities(): Array<string> {
  const file = ageKeyFile()
  const text = process.env.TAILRACE_AGE_KEY ?? (existsSync(file) ? readSecretFile(file) : "")
  const identities = text.match(/^AGE-SECRET-KEY-\S+/gm) ?? []
  if (identities.length > 0) return identities
  throw new Unavailable(
    "there is no age key",
    `Set TAILRACE_AGE_KEY, or put it in ${file}. tailrace secrets keygen makes one.`,
  )
}

/** A file's text, without the line end that editors add. */
export function readSecretFile(path: string): string {
  try {
    return readFileSync(path, "utf8").replace(/\r?\n$/, "")
  } catch (error) {
    throw new Unavailable(
      `its file cannot be read: ${messageOf(error)}`,
      "Correct the path, or the file's permissions.",
    )
  }
}

/** Encrypts a secret. One with an `audience` opens only for that, which is how a trigger's secrets are tied to its URL. */
export async function seal(secret: string, recipients: ReadonlyArray<string>, audience?: string): Promise<string> {
  const encrypter = new (await import("age-encryption")).Encrypter()
  for (const recipient of recipients) encrypter.addRecipient(recipient)
  return `ENC[age,${Buffer.from(await encrypter.encrypt(JSON.stringify({ secret, audience }))).toString("base64")}]`
}

export async function unseal(sealed: string, audience: string | undefined): Promise<string> {
  const decrypter = new (await import("age-encryption")).Decrypter()
  const identities = ageIdentities()
  let opened: { readonly secret: string; readonly audience?: string }
  try {
    for (const identity of identities) decrypter.addIdentity(identity)
    opened = JSON.parse(await decrypter.decrypt(Buffer.from(SEALED.exec(sealed)?.[1] ?? "", "base64"), "text"))
  } catch {
    // The library's own message may quote the key.
    throw new Unavailable(
      "the age key does not decrypt it",
      "Use the key that it was encrypted for, or encrypt it again.",
    )
  }
  if (opened.audience === audience) return opened.secret
  throw new Unavailable(
    "it was encrypted for another place or URL",
    "Write the secret out again, and run tailrace secrets encrypt.",
  )
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

/** Compares hashes, so that the time taken tells neither the token's content nor its length. */
export function tokenMatcher(token: string): (given: string) => boolean {
  const expected = digest(token)
  return (given) => timingSafeEqual(digest(given), expected)
}

/** For an option that holds PEM text, or the path of a file with it. */
export const readPem = (given: string): string => (given.includes("-----BEGIN") ? given : readFileSync(given, "utf8"))
