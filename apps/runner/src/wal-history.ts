import { createHash } from "node:crypto"
import { appendFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { LONGEST_WINDOW_MILLIS, type WalSample } from "@tailrace/postgres"

/** Samples that have aged out are dropped from the file once they span this long. */
const SLACK_MILLIS = 3_600_000

const lineOf = ({ at, lsn }: WalSample): string => `${at} ${lsn}\n`

/** A day of one server's samples, in a file with one a line. Its methods throw what the file system does. */
export class WalHistory {
  samples: Array<WalSample>
  private readonly path: string

  constructor(dataDir: string, place: string) {
    // All of a server's databases share its log.
    const server = place.replace(/(:\d+)\/.*/s, "$1")
    this.path = join(dataDir, "wal", `${createHash("sha256").update(server).digest("hex").slice(0, 16)}.txt`)
    mkdirSync(dirname(this.path), { recursive: true })
    const text = existsSync(this.path) ? readFileSync(this.path, "utf8") : ""
    // A line that a crash cut short has no end, and does not match.
    const lines = [...text.matchAll(/^(\d+) ([\dA-F]+\/[\dA-F]+)\n/gm)]
    this.samples = lines.map(([, at, lsn = ""]) => ({ at: Number(at), lsn })).sort((left, right) => left.at - right.at)
  }

  add(sample: WalSample): void {
    this.samples.push(sample)
    const start = sample.at - LONGEST_WINDOW_MILLIS
    if ((this.samples[1]?.at ?? start) >= start - SLACK_MILLIS) {
      appendFileSync(this.path, lineOf(sample))
      return
    }
    // The last one before the window still tells where the log stood at its start.
    this.samples = this.samples.slice(this.samples.findLastIndex(({ at }) => at <= start))
    const draft = `${this.path}.${process.pid}`
    writeFileSync(draft, this.samples.map(lineOf).join(""))
    renameSync(draft, this.path)
  }
}
