import { isObject } from "@tailrace/documents"
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as ParseResult from "effect/ParseResult"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { Blocked, blockedByAll } from "./failure.js"
import type { TaskOptions } from "./on-error.js"
import { suggest } from "./suggest.js"

/** A string that never appears in logs, errors or stored state. */
export const Secret = Schema.Redacted(Schema.String.annotations({ jsonSchema: { secret: true } }))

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

export interface ConfigFault {
  readonly path: ReadonlyArray<string | number>
  readonly message: string
  readonly remedy: string
}

/** Reads the environment where the config asks for it, then checks it and fills in defaults. Unknown options fail. */
export function decodeConfig<A>(schema: ConfigSchema<A>, input: unknown): Effect.Effect<A, ReadonlyArray<ConfigFault>> {
  const decode = ParseResult.decodeUnknown(schema as Schema.Schema<A, unknown>, {
    errors: "all",
    onExcessProperty: "error",
  })
  return Effect.flatMap(resolve(input, []), (plain) => Effect.mapError(decode(plain), faultsOf))
}

/** As `decodeConfig`, for a task that is starting. `what` names the config in the message. */
export const loadConfig = <A>(schema: ConfigSchema<A>, input: unknown, what: string): Effect.Effect<A, Blocked> =>
  Effect.mapError(decodeConfig(schema, input), (faults) =>
    blockedByAll(faults.map(({ path, ...fault }) => new Blocked({ ...fault, place: [what, ...path].join(".") }))),
  )

function resolve(input: unknown, path: ConfigFault["path"]): Effect.Effect<unknown, ReadonlyArray<ConfigFault>> {
  if (Redacted.isRedacted(input)) return Effect.succeed(Redacted.value(input))
  if (Config.isConfig(input)) {
    return Effect.matchEffect(input, {
      onFailure: (error) => Effect.fail([environmentFault(error, path)]),
      onSuccess: (value) => resolve(value, path),
    })
  }
  if (Array.isArray(input)) return Effect.forEach(input, (item, index) => resolve(item, [...path, index]))
  if (!isObject(input)) return Effect.succeed(input)
  const given = Object.entries(input).filter(([, value]) => value !== undefined)
  return Effect.forEach(given, ([name, value]) => Effect.map(resolve(value, [...path, name]), (v) => [name, v])).pipe(
    Effect.map(Object.fromEntries),
  )
}

function environmentFault(error: ConfigError.ConfigError, path: ConfigFault["path"]): ConfigFault {
  if (ConfigError.isAnd(error) || ConfigError.isOr(error)) return environmentFault(error.left, path)
  const variable = error.path.join("_")
  return ConfigError.isMissingData(error)
    ? { path, message: `the environment variable ${variable} is not set`, remedy: `Set ${variable}.` }
    : { path, message: `the environment variable ${variable} is not valid`, remedy: `Correct ${variable}.` }
}

function faultsOf(issue: ParseResult.ParseIssue): Array<ConfigFault> {
  const faults = ParseResult.ArrayFormatter.formatIssueSync(issue).map(({ _tag, path, message }) => ({
    path: path.map((token) => (typeof token === "number" ? token : String(token))),
    // Effect quotes the value it found, which may be a secret.
    message: message
      .replace(/^is unexpected.*/s, "this is not a known option")
      .replace(/, actual [\s\S]*$/, "")
      .replace(/^Expected/, "expected"),
    remedy: remedyFor(_tag, String(path.at(-1)), message),
  }))
  // An optional field fails once for each side of `T | undefined`; the first says what was wanted.
  return faults.filter((fault, index) => index === faults.findIndex(({ path }) => path.join() === fault.path.join()))
}

function remedyFor(kind: string, option: string, message: string): string {
  if (kind !== "Unexpected") return kind === "Missing" ? "Add this option." : "Correct it."
  const known = [...message.matchAll(/"([^"]+)"/g)].map(([, name = ""]) => name)
  return suggest(option, known, known.length === 0 ? "Remove it." : `The options are: ${known.join(", ")}.`)
}
