import type { Explanation } from "@tailrace/pipeline"
import * as Data from "effect/Data"

/** The command was given something it cannot use. It exits with 2. */
export class UsageError extends Data.TaggedError("UsageError")<Explanation & { readonly remedy: string }> {}
