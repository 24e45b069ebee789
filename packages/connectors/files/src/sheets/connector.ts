import type { CaptureConnector } from "@tailrace/pipeline"
import { spool } from "../bytes/input.js"
import { follow } from "../capture/follow.js"
import { fetched } from "../capture/origin.js"
import type { Checkpoint } from "../capture/position.js"
import { SheetsClient } from "./client.js"
import { FLOW_SPELLING, SheetResource, SheetsConfig } from "./config.js"
import { errorWarning, GRID_DIALECT, gridToCsv } from "./grid.js"

/** Follows the sheets of a Google spreadsheet. */
export const googleSheetsCapture: CaptureConnector<SheetsConfig, SheetResource, Checkpoint> = {
  name: "source-google-sheets",
  config: SheetsConfig,
  resource: SheetResource,
  flow: FLOW_SPELLING,
  run: (context) => {
    const client = new SheetsClient(context.config)
    return follow(context, ({ title, parser }) => ({
      origin: async (_, signal) => {
        const rows = await client.rows(title, signal)
        const message = errorWarning(rows)
        const warnings = message
          ? [{ place: title, message, remedy: "Fix the formulas, or put IFERROR around them." }]
          : []
        return {
          ...fetched(title, "", await spool(title, [gridToCsv(rows, parser?.decimal === "comma" ? "," : ".")])),
          warnings,
        }
      },
      parser: { ...GRID_DIALECT, ...parser },
    }))
  },
}
