import type { FailureReport } from "@tailrace/admin"
import type { Failure } from "@tailrace/pipeline"

export type { FailureReport, PipelineReport, RejectReport, TaskReport, TaskState, WarningReport } from "@tailrace/admin"

export const reportOf = ({ place, message, remedy }: Failure): FailureReport => ({
  place: place ?? null,
  message,
  remedy: remedy ?? null,
})
