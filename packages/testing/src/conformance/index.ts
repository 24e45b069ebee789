import { captureCases } from "./capture.js"
import { materializationCases } from "./materialization.js"

export type { CaptureSubject, SourceUnderTest } from "./capture.js"
export type { ConformanceCase, ConformanceRow } from "./harness.js"
export type { DestinationUnderTest, MaterializationSubject } from "./materialization.js"

/** Lists of named cases that hold a connector to its contract, on the real runtime. Hand them to any test runner. */
export const Conformance = { capture: captureCases, materialization: materializationCases }
