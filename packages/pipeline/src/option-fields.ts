import * as Schema from "effect/Schema"
import { parseDuration } from "./duration.js"

/** A field of a connector's options that may be left out. */
export const optional = <S extends Schema.Schema.AnyNoContext>(schema: S, description: string): Schema.optional<S> =>
  Schema.optional(schema).annotations({ description })

/** A field of a connector's options that has a default. */
export const usually = <S extends Schema.Schema.AnyNoContext>(
  schema: S,
  value: S["Type"],
  description: string,
): Schema.optionalWith<S, { default: () => S["Type"] }> =>
  Schema.optionalWith(schema, { default: () => value }).annotations({ description })

/** The schema of an option that is a duration, such as `90s` or `5m`. `parseDuration` reads it. */
export const DurationText = Schema.String.pipe(
  Schema.filter((text) => parseDuration(text) !== undefined || "expected a duration, such as 30s or 5m"),
)

export const PositiveDuration = DurationText.pipe(
  Schema.filter((text) => parseDuration(text) !== 0 || "expected a duration of more than 0"),
)
