import { isObject } from "@tailrace/documents"
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"
import * as ParseResult from "effect/ParseResult"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { Blocked, blockedByAll } from "./failure.js"
import type { TaskOptions } from "./on-error.js"
import { isSealed, readSecretFile, Unavailable, unseal } from "./secrets.js"
import { suggest } from "./suggest.js"

/** A string that never appears in logs, errors or stored state. */
export const Secret = Schema.Redacted(Schema.String.annotations({ jsonSchema: { "x-secret": true } }))

/** A config as users write it: any part may instead be an Effect `Config`, and any string may be `Redacted`. */
export type Configurable<T> =
  | Config.Config<T extends string ? T | Redacted.Redacted<T> : T>
  | (T extends string
      ? T | Redacted.Redacted<T>
      : T extends object
        ? { readonly [Field in keyof T]: Configurable<T[Field]> }
        : T)

/** Each field of a connector's config as users write it, and the options that every task has. */
export type ConfigFields<S extends Schema.Schema.AnyNoContext> = TaskOptions & {
  readonly [Field in keyof S["Encoded"]]: Configurable<S["Encoded"][Field]>
}

/** The schema of a connector's config or of a binding's resource, whose decoded type is `A`. */
export type ConfigSchema<A> = Schema.Schema.AnyNoContext & { readonly Type: A }

/** The top-level options that a schema takes. */
export const optionNames = ({ ast }: ConfigSchema<unknown>): Array<string> =>
  SchemaAST.getPropertySignatures(SchemaAST.encodedAST(ast)).map(({ name }) => String(name))

export const UNKNOWN_OPTION = "this is not a known option"

export const STRICTLY = { errors: "all", onExcessProperty: "error" } as const

export interface ConfigFault {
  readonly path: ReadonlyArray<string | number>
  readonly message: string
  readonly remedy: string
}

/**
 * Reads the environment and decrypts secrets where the config asks for it, then checks it and fills in defaults.
 * Unknown options fail. A secret must have been encrypted for `audience`, or for none if there is none.
 */
export function decodeConfig<A>(
  schema: ConfigSchema<A>,
  input: unknown,
  audience?: string,
): Effect.Effect<A, ReadonlyArray<ConfigFault>> {
  const decode = ParseResult.decodeUnknown(schema as Schema.Schema<A, unknown>, STRICTLY)
  return Effect.flatMap(resolve(input, [], audience), (plain) => Effect.mapError(decode(plain), faultsOf))
}

/** As `decodeConfig`, for a task that is starting. `what` names the config in the message. */
export const loadConfig = <A>(schema: ConfigSchema<A>, input: unknown, what: string): Effect.Effect<A, Blocked> =>
  Effect.mapError(decodeConfig(schema, input), (faults) =>
    blockedByAll(faults.map(({ path, ...fault }) => new Blocked({ ...fault, place: [what, ...path].join(".") }))),
  )

function resolve(
  input: unknown,
  path: ConfigFault["path"],
  audience: string | undefined,
): Effect.Effect<unknown, ReadonlyArray<ConfigFault>> {
  const below = (value: unknown, token: string | number): ReturnType<typeof resolve> =>
    resolve(value, [...path, token], audience)
  const faultsFrom = ({ message, remedy }: Unavailable): Array<ConfigFault> => [{ path, message, remedy }]
  if (input instanceof Unavailable) return Effect.fail(faultsFrom(input))
  if (Redacted.isRedacted(input)) return resolve(Redacted.value(input), path, audience)
  if (typeof input === "string" && isSealed(input)) {
    return Effect.tryPromise({ try: () => unseal(input, audience), catch: (error) => faultsFrom(error as Unavailable) })
  }
  if (Config.isConfig(input)) {
    return Effect.matchEffect(
      Effect.catchIf(input, ConfigError.isMissingDataOnly, (error) => fromFile(input, error)),
      {
        onFailure: (error) =>
          Effect.fail(error instanceof Unavailable ? faultsFrom(error) : [environmentFault(error, path)]),
        onSuccess: (value) => resolve(value, path, audience),
      },
    )
  }
  if (Array.isArray(input)) return Effect.forEach(input, below)
  if (!isObject(input)) return Effect.succeed(input)
  const given = Object.entries(input).filter(([, value]) => value !== undefined)
  return Effect.forEach(given, ([name, value]) => Effect.map(below(value, name), (resolved) => [name, resolved])).pipe(
    Effect.map(Object.fromEntries),
  )
}

/** A variable that is not set may be given as the file that `NAME_FILE` names, as containers pass secrets. */
function fromFile(
  config: Config.Config<unknown>,
  error: ConfigError.ConfigError,
): Effect.Effect<unknown, ConfigError.ConfigError | Unavailable> {
  const variable = ConfigError.isMissingData(error) ? error.path.join("_") : ""
  const file = process.env[`${variable}_FILE`]
  if (file === undefined) return Effect.fail(error)
  return Effect.flatMap(
    Effect.try({ try: () => readSecretFile(file), catch: (thrown) => thrown as Unavailable }),
    (text) =>
      Effect.withConfigProvider(
        config,
        ConfigProvider.fromMap(new Map([[variable, text]]), { pathDelim: "_", seqDelim: "\0" }),
      ),
  )
}

function environmentFault(error: ConfigError.ConfigError, path: ConfigFault["path"]): ConfigFault {
  if (ConfigError.isAnd(error) || ConfigError.isOr(error)) return environmentFault(error.left, path)
  const variable = error.path.join("_")
  return ConfigError.isMissingData(error)
    ? { path, message: `the environment variable ${variable} is not set`, remedy: `Set ${variable}.` }
    : { path, message: `the environment variable ${variable} is not valid`, remedy: `Correct ${variable}.` }
}

export function faultsOf(issue: ParseResult.ParseIssue): Array<ConfigFault> {
  const issues = ParseResult.ArrayFormatter.formatIssueSync(issue)
  const faults = issues.map(({ _tag, path, message }) => ({
    path: path.map((token) => (typeof token === "number" ? token : String(token))),
    // Effect quotes the value it found, which may be a secret.
    message: message
      .replace(/^is unexpected.*/s, UNKNOWN_OPTION)
      .replace(/, actual [\s\S]*$/, "")
      .replace(/^Expected \{ readonly .*/s, "expected an object of options")
      .replace(/^Expected/, "expected"),
    remedy: remedyFor(_tag, String(path.at(-1)), message),
  }))
  // A union fails once for each of its members, of which `undefined` only says that the option may be left out.
  const wanted = faults.filter(({ message }) => message !== "expected undefined")
  return (wanted.length > 0 ? wanted : faults).flatMap((fault, _, all) => {
    const here = all.filter(({ path }) => path.join() === fault.path.join())
    if (here[0] !== fault) return []
    const choices = here.flatMap(({ message }) => /^expected (".*")$/.exec(message)?.[1] ?? [])
    if (choices.length < 2) return fault
    const given = /, actual "(.*)"$/s.exec(issues[faults.indexOf(fault)]?.message ?? "")?.[1]
    const names = choices.map((choice) => choice.slice(1, -1))
    const remedy = given ? suggest(given, names, fault.remedy) : fault.remedy
    return { ...fault, message: `expected one of ${choices.join(", ")}`, remedy }
  })
}

function remedyFor(kind: string, option: string, message: string): string {
  if (kind !== "Unexpected") return kind === "Missing" ? "Add this option." : "Correct it."
  const known = [...message.matchAll(/"([^"]+)"/g)].map(([, name = ""]) => name)
  return suggest(option, known, known.length === 0 ? "Remove it." : `The options are: ${known.join(", ")}.`)
}
