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
  stringifyJson,
} from "@tailrace/documents"
export {
  type BackfillProgress,
  Capture,
  type CaptureBinding,
  type CaptureConnector,
  type CaptureContext,
  type CaptureRequest,
  type CaptureTask,
  type Emission,
  type StandByContext,
} from "./capture.js"
export { type ConfigFields, type Configurable, Secret } from "./config.js"
export type { Actions, ConnectorSpec, FlowSpelling } from "./connector.js"
export { Blocked, type Explanation, type Failure, Fenced, guard, Transient } from "./failure.js"
export type { Difference, Expectation, Inspection, InspectRequest } from "./inspection.js"
export {
  type ApplyRequest,
  type Binding,
  type BindingOptions,
  bindingOptions,
  type Constraint,
  type Field,
  Materialization,
  type MaterializationConnector,
  type MaterializationFields,
  type MaterializationRequest,
  type MaterializationTask,
  type OnIncompatibleSchemaChange,
  type OpenRequest,
  type ProposedBinding,
  type Row,
  type Transactor,
  type ValidatedBinding,
  type Write,
} from "./materialization.js"
export { Refused, storeOrReject } from "./refusals.js"
export type { ReadCheckpoint } from "./source.js"
export type { State, StateSpace } from "./state.js"
