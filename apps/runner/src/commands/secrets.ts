import { randomBytes } from "node:crypto"
import { mkdirSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import { text } from "node:stream/consumers"
import { encryptCatalog } from "@tailrace/flow"
import { ageIdentities, ageKeyFile, type InvalidPipeline, messageOf, seal, Unavailable } from "@tailrace/pipeline"
import { Encrypter, generateIdentity, identityToRecipient } from "age-encryption"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { CONNECTORS } from "../connectors.js"
import { print } from "../output.js"
import { UsageError } from "../usage-error.js"

interface SecretsInput {
  readonly action: "keygen" | "encrypt" | "token"
  readonly file: Option.Option<string>
  readonly recipients: ReadonlyArray<string>
  readonly url: Option.Option<string>
}

const attempt = <A>(action: () => Promise<A>, remedy: string): Effect.Effect<A, UsageError> =>
  Effect.tryPromise({
    try: action,
    catch: (error) =>
      new UsageError({ message: messageOf(error), remedy: error instanceof Unavailable ? error.remedy : remedy }),
  })

async function keygen(): Promise<string> {
  const [file, identity] = [ageKeyFile(), await generateIdentity()]
  const recipient = await identityToRecipient(identity)
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 })
  writeFileSync(file, `# public key: ${recipient}\n${identity}\n`, { mode: 0o600, flag: "wx" })
  return `Wrote ${file}. Its public key is ${recipient}\n`
}

async function recipientsOf(given: ReadonlyArray<string>): Promise<ReadonlyArray<string>> {
  if (given.length === 0) return Promise.all(ageIdentities().map((identity) => identityToRecipient(identity)))
  if (given.some((recipient) => !recipient.startsWith("age1")))
    throw new Error("a recipient is a public key, which starts with age1")
  for (const recipient of given) new Encrypter().addRecipient(recipient)
  return given
}

const encrypt = ({ file, recipients: given, url }: SecretsInput): Effect.Effect<string, UsageError | InvalidPipeline> =>
  Effect.gen(function* () {
    const recipients = yield* attempt(() => recipientsOf(given), "Correct --recipient.")
    if (Option.isNone(file)) {
      if (process.stdin.isTTY) yield* Effect.logInfo("type the secret, then Enter and Ctrl-D")
      const secret = yield* Effect.promise(() => text(process.stdin))
      return `${yield* Effect.promise(() => seal(secret.replace(/\r?\n$/, ""), recipients, Option.getOrUndefined(url)))}\n`
    }
    if (!/\.(?:ya?ml|json)$/i.test(file.value)) {
      const remedy = "For code, pipe the secret into tailrace secrets encrypt, and paste what that prints in its place."
      return yield* new UsageError({ place: file.value, message: "only a catalog can be encrypted in place", remedy })
    }
    const places = yield* encryptCatalog(file.value, CONNECTORS, recipients)
    return places.map((place) => `encrypted ${place}\n`).join("") || "it has no secret in plain text\n"
  })

export default (input: SecretsInput): Effect.Effect<void, UsageError | InvalidPipeline> => {
  if (input.action === "token") return print(`${randomBytes(24).toString("base64url")}\n`)
  const remedy = "A key that exists is never replaced. Set TAILRACE_AGE_KEY_FILE to make another."
  return Effect.flatMap(input.action === "keygen" ? attempt(keygen, remedy) : encrypt(input), print)
}
