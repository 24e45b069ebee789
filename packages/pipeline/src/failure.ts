import * as Data from "effect/Data"
import * as Effect from "effect/Effect"

/** What a person needs to know about a fault. The runtime adds the task's name. Never put a secret in it. */
export interface Explanation {
  /** What went wrong. */
  readonly message: string
  /** Where: a table, a file and line, a document's key. */
  readonly place?: string | undefined
  /** What to do about it. */
  readonly remedy?: string | undefined
  /** The error behind it. */
  readonly cause?: unknown
}

/** May pass by itself. The task restarts from its last commit, with backoff. */
export class Transient extends Data.TaggedError("Transient")<Explanation> {}

/** Needs a person: a bad document, a bad config, a lost slot. The task stops, and the others go on. */
export class Blocked extends Data.TaggedError("Blocked")<Explanation & { readonly remedy: string }> {}

/** A newer owner has taken the shard. This one stands down. */
export class Fenced extends Data.TaggedError("Fenced")<Explanation> {}

/** Failures are typed by how they are recovered from. */
export type Failure = Transient | Blocked | Fenced

/** Goes by tag, so that it also holds for failures made by a second copy of this package. */
export const isFailure = (error: unknown): error is Failure =>
  error instanceof Error && "_tag" in error && ["Transient", "Blocked", "Fenced"].includes(String(error._tag))

/** What per-document code throws is a failure if it is one, and otherwise a defect. */
export const failWith = (thrown: unknown): Effect.Effect<never, Failure> =>
  isFailure(thrown) ? Effect.fail(thrown) : Effect.die(thrown)

/** Runs plain per-document code, which throws its failures, as one Effect for the whole batch. */
export const guard = <A>(action: () => A): Effect.Effect<A, Failure> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(action())
    } catch (error) {
      return failWith(error)
    }
  })

/** The one layout of every error that a person reads: subject, place, fault, and the remedy below. */
export function explain(subject: string, { place, message, remedy }: Explanation): string {
  const headline = [subject, place, message].filter((part) => part !== undefined && part !== "").join(": ")
  return remedy === undefined ? headline : `${headline}\n  ${remedy.replaceAll("\n", "\n  ")}`
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === "") return messageOf(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}

export const errorCode = (error: unknown): string =>
  error instanceof Error && "code" in error ? String(error.code) : ""

/** Joins the faults of checks that ran together, so that a person can mend them all in one go. */
export function blockedByAll(faults: ReadonlyArray<Blocked>): Blocked {
  const [only] = faults
  if (only !== undefined && faults.length === 1) return only
  const remedy = faults.map((fault) => `- ${explain("", fault)}`).join("\n")
  return new Blocked({ message: `${faults.length} things need mending`, remedy })
}
