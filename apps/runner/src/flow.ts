import { readCatalog } from "@tailrace/flow"
import { assertOptions, type Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { CONNECTORS } from "./connectors.js"
import { StderrLogger } from "./logger.js"

/** Flow catalogs, as the same pipelines that code gives. */
export const Flow = {
  /** Reads a YAML or JSON catalog, with all that it imports. It rejects with an `InvalidPipeline`. */
  load: async (path: string): Promise<Pipeline> => {
    assertOptions("Flow.load", { path: Schema.String }, { path })
    return Either.getOrThrowWith(
      await Effect.runPromise(Effect.either(Effect.provide(readCatalog(path, CONNECTORS), StderrLogger))),
      (error) => error,
    )
  },
}
