export * from "./address.js"
export * from "./byte-size.js"
export * from "./capture.js"
export { invalid, problemsIn, structureProblems } from "./check.js"
export { selectorFaults } from "./check-reads.js"
export * from "./collection.js"
export * from "./config.js"
export * from "./connector.js"
export { pending } from "./derivation/eventually.js"
export type { FlowModuleOptions, FlowModuleTransform } from "./derivation/flow-module.js"
export * from "./derivation/index.js"
export type { DerivationOptions } from "./derivation/make.js"
export type { Aggregate, AggregateOptions } from "./derivation/operators/aggregate.js"
export type { RowChange } from "./derivation/operators/changes.js"
export type { Joined, JoinOptions } from "./derivation/operators/join.js"
export type { FilterOptions, MapOptions } from "./derivation/operators/map.js"
export type { NestOptions } from "./derivation/operators/nest.js"
export { originOf } from "./derivation/operators/regroup.js"
export type { SqlDerivationOptions, SqlTransform } from "./derivation/sql/index.js"
export * from "./derivation/task.js"
export * from "./derivation/transform.js"
export * from "./duration.js"
export * from "./failure.js"
export * from "./field-selection.js"
export * from "./http-client.js"
export { EXTRA_POINTER } from "./inferred-fields.js"
export * from "./inspection.js"
export {
  aCollection,
  aFlag,
  aFunction,
  anyList,
  aPipeline,
  aStep,
  assertName,
  assertOptions,
  assertWithout,
  checkedLater,
  optionProblems,
  type Rules,
} from "./known-options.js"
export * from "./materialization.js"
export * from "./materialization-task.js"
export * from "./on-error.js"
export * from "./option-checks.js"
export * from "./option-fields.js"
export * from "./pinned-columns.js"
export * from "./pipeline.js"
export type * from "./pipeline-test.js"
export * from "./problem.js"
export { FLOW_SCHEMAS } from "./read-schema.js"
export * from "./reduce.js"
export * from "./refusals.js"
export * from "./secrets.js"
export * from "./service-account.js"
export * from "./serving.js"
export * from "./shared-tables.js"
export * from "./source.js"
export * from "./source-columns.js"
export * from "./sql.js"
export * from "./sqlite-driver.js"
export * from "./state.js"
export * from "./stored-checkpoint.js"
export * from "./suggest.js"
export * from "./table-warnings.js"
export * from "./task.js"
export * from "./triggers.js"
export * from "./warnings.js"
