export type { PipelineTest, TestStep } from "@tailrace/pipeline"
export { type Expected, Test } from "./test.js"
