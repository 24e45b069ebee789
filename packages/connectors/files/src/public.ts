import { Capture, type CaptureTask, type Collection, type ConfigFields } from "@tailrace/pipeline"
import { type FileConfig, fileCapture } from "./capture/local.js"

export interface FileCaptureOptions extends ConfigFields<typeof FileConfig> {
  /** The collection that gets the rows. */
  readonly target: Collection
}

export const Files = {
  /** Captures a local file, or all that match a glob. */
  capture: (name: string, { target, ...config }: FileCaptureOptions): CaptureTask =>
    Capture.make(name, fileCapture, { config, bindings: [{ resource: {}, target }] }),
}
