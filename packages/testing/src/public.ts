export type { PipelineTest, TestStep } from "@tailrace/pipeline"
export * from "./conformance/index.js"
export { type SimulationOptions, type SimulationReport, simulate } from "./simulation/simulate.js"
export { type Expected, Test } from "./test.js"
