import type { RuntimeOptions } from "@tailrace/runtime"
import type { Assignment } from "@tailrace/store"
import type * as LogLevel from "effect/LogLevel"
import type { MirrorPlan } from "../mirror-tasks.js"
import type { StoreChoice } from "../stores.js"

/** How a worker gets the pipeline, whose functions cannot be sent to it. */
export type Recipe = { readonly file: string } | { readonly mirror: MirrorPlan }

/** All that a worker is told. It goes over the channel, since arguments and the environment show in `ps`. */
export interface Briefing {
  readonly recipe: Recipe
  readonly fingerprint: string
  readonly choice: StoreChoice
  readonly options: RuntimeOptions
  readonly logLevel: LogLevel.Literal
}

export type Letter = {
  readonly kind: "mail"
  readonly from: string
  readonly to: string | undefined
  readonly text: string
}

export type ToWorker =
  | { readonly kind: "start"; readonly name: string; readonly slot: number; readonly briefing: Briefing }
  | { readonly kind: "assignment"; readonly assignment: Assignment }
  | { readonly kind: "stop" }
  | Letter

export type FromWorker =
  | { readonly kind: "ready" }
  | {
      readonly kind: "log"
      readonly level: LogLevel.Literal
      readonly text: string
      readonly annotations: Record<string, string>
    }
  /** It is about to exit. */
  | { readonly kind: "fault"; readonly text: string }
  | Letter
