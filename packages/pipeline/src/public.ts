export {
  type Change,
  Decimal,
  type Json,
  type JsonObject,
  type Key,
  type KeyRange,
  kindOf,
  type Operation,
  type Projection,
  packKey,
  parseJson,
  type Shape,
  sortableKey,
  stringifyJson,
  type ValueKind,
} from "@tailrace/documents"
export {
  type BackfillProgress,
  Capture,
  type CaptureBinding,
  type CaptureConnector,
  type CaptureContext,
  type CaptureOptions,
  type CaptureRequest,
  type CaptureTask,
  type Emission,
  type StandByContext,
} from "./capture.js"
export { isCollection } from "./collection.js"
export { type ConfigFields, type ConfigSchema, type Configurable, Secret } from "./config.js"
export type { Actions, ConnectorSpec, FlowSpelling, UnsupportedOption } from "./connector.js"
export { parseDuration } from "./duration.js"
export { Blocked, type Explanation, type Failure, Fenced, guard, Transient } from "./failure.js"
export type { Difference, Expectation, Inspection, InspectRequest } from "./inspection.js"
export type {
  ApplyRequest,
  Binding,
  Constraint,
  Field,
  MaterializationConnector,
  MaterializationRequest,
  OpenRequest,
  ProposedBinding,
  Row,
  Transactor,
  ValidatedBinding,
  Write,
} from "./materialization.js"
export { fieldsOf } from "./materialization.js"
export {
  type BindingOptions,
  bindingOptions,
  Materialization,
  type MaterializationFields,
  type MaterializationOptions,
  type MaterializationTask,
  type OnIncompatibleSchemaChange,
} from "./materialization-task.js"
export { DurationText } from "./option-fields.js"
export { Refused, storeOrReject } from "./refusals.js"
export type { ReadCheckpoint } from "./source.js"
export type { State, StateSpace } from "./state.js"
export { type TaskWarnings, type Warning, Warnings } from "./warnings.js"
