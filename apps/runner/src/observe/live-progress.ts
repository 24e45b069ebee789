import { clearScreenDown, moveCursor } from "node:readline"
import type { Observer } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as Schedule from "effect/Schedule"
import { plainLine, writeLine } from "../logger.js"
import { formatStatus } from "../status-text.js"
import type { Stream } from "../streams.js"

/** Keeps the tasks' status at the foot of a terminal, below the logs. */
export class LiveProgress {
  private lines: Array<string> = []

  constructor(private readonly terminal: Stream) {}

  /** Its logger, which writes above the status. */
  readonly logger: Logger.Logger<unknown, void> = Logger.make((entry) => {
    this.show(this.lines, () => writeLine(this.terminal, plainLine(entry)))
  })

  /** Redraws until it is interrupted, and then leaves the terminal as it was. */
  follow(observer: Observer): Effect.Effect<unknown> {
    const draw = Effect.map(observer.status, (report) => this.show(formatStatus(report, false).trimEnd().split("\n")))
    return Effect.ensuring(
      Effect.repeat(Effect.ignore(draw), Schedule.spaced("500 millis")),
      Effect.sync(() => this.show([])),
    )
  }

  private show(lines: ReadonlyArray<string>, meanwhile?: () => void): void {
    const { terminal } = this
    // A line that wrapped, or scrolled off the top, could not be erased again.
    const fitting = lines.slice(0, (terminal.rows || 24) - 2).map((line) => line.slice(0, (terminal.columns || 80) - 1))
    terminal.cork()
    if (this.lines.length > 0) {
      moveCursor(terminal, 0, -this.lines.length)
      clearScreenDown(terminal)
    }
    meanwhile?.()
    for (const line of fitting) writeLine(terminal, line)
    this.lines = fitting
    terminal.uncork()
  }
}
