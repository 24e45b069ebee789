import type { Stream } from "../streams.js"

const WIDTH = 30
const REDRAW_MILLIS = 100
/** A log gets a line now and then, where a terminal gets a bar. */
const LOG_MILLIS = 5000

export class ProgressBar {
  private shownAt: number

  constructor(private readonly stream: Stream) {
    this.shownAt = stream.isTTY ? 0 : Date.now()
  }

  show(step: string, share: number): void {
    const now = Date.now()
    if (now - this.shownAt < (this.stream.isTTY ? REDRAW_MILLIS : LOG_MILLIS)) return
    this.shownAt = now
    const percent = `${Math.floor(share * 100)}%`
    const bar = "#".repeat(Math.round(Math.min(share, 1) * WIDTH)).padEnd(WIDTH, "-")
    this.stream.write(this.stream.isTTY ? `\r${step} [${bar}] ${percent}\x1b[K` : `${step}: ${percent}\n`)
  }

  /** Makes room for other output. */
  clear(): void {
    if (this.stream.isTTY) this.stream.write("\r\x1b[K")
  }
}
