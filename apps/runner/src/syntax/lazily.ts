import * as Effect from "effect/Effect"

/** Loads a command's code only when it runs, so that no command waits for another's libraries. */
export const lazily =
  <Input, E, R>(load: () => Promise<{ default: (input: Input) => Effect.Effect<void, E, R> }>) =>
  (input: Input): Effect.Effect<void, E, R> =>
    Effect.flatMap(Effect.promise(load), (loaded) => loaded.default(input))
