export {
  type Change,
  Decimal,
  type Document,
  type Json,
  type JsonObject,
  type Key,
  type KeyRange,
  kindOf,
  type Projection,
  packKey,
  parseJson,
  type Shape,
  sortableKey,
  stringifyJson,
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
export { type ConfigFields, type ConfigSchema, type Configurable, Secret } from "./config.js"
export type { Actions, ConnectorSpec, FlowSpelling } from "./connector.js"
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
export { Refused, storeOrReject } from "./refusals.js"
export type { ReadCheckpoint } from "./source.js"
export type { State, StateSpace } from "./state.js"
