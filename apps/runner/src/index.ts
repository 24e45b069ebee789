export { Decimal, type Document, type Json, type Key } from "@tailrace/documents"
export {
  type Aggregate,
  type AggregateOptions,
  type BindingOptions,
  Blocked,
  Collection,
  type CollectionOptions,
  Derivation,
  type DerivationOptions,
  type Failure,
  Fenced,
  type FieldOptions,
  InvalidPipeline,
  Pipeline,
  type Problem,
  type StateSlot,
  type Task,
  type TransformContext,
  type TransformOptions,
  Transient,
} from "@tailrace/pipeline"
export { TasksFailed } from "@tailrace/runtime"
export { type RunError, Runner, type RunnerHandle, type RunOptions } from "./runner.js"
