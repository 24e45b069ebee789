import { readCatalog } from "@tailrace/flow"
import type { InvalidPipeline, Pipeline } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { CONNECTORS } from "./connectors.js"
import { StderrLogger } from "./logger.js"

const read = (path: string): Effect.Effect<Pipeline, InvalidPipeline> => readCatalog(path, CONNECTORS)

/** Flow catalogs, as the same pipelines that code gives. */
export const Flow = {
  /** Reads a YAML or JSON catalog, with all that it imports. */
  read,
  /** As `read`, for code that does not use Effect. It rejects with an `InvalidPipeline`. */
  load: async (path: string): Promise<Pipeline> =>
    Either.getOrThrowWith(
      await Effect.runPromise(Effect.either(Effect.provide(read(path), StderrLogger))),
      (error) => error,
    ),
}
