import { fork } from "node:child_process"
import { once } from "node:events"
import { availableParallelism } from "node:os"
import { fileURLToPath } from "node:url"
import { type SimulationReport, simulate } from "tailrace/testing"
import { memoryDisk } from "../test/support/memory-disk.js"

const [seeds = 10_000, first] = process.argv.slice(2).map(Number)

/** Runs a share of the seeds in a process of its own. It prints its own failure. */
async function share(from: number, count: number): Promise<SimulationReport> {
  const env = { TMPDIR: memoryDisk(), ...process.env }
  const child = fork(fileURLToPath(import.meta.url), [String(count), String(from)], { env })
  process.on("exit", () => child.kill())
  child.on("exit", (code) => code === 0 || process.exit(1))
  return (await once(child, "message"))[0] as SimulationReport
}

if (first !== undefined) {
  // The scenario is a test's, and so is not type-checked.
  const scenario: string = "../test/support/simulated-bank.js"
  const { bank, bankHistory } = await import(scenario)
  process.send?.(await simulate(bank, bankHistory, { seeds, firstSeed: first }), () => process.disconnect())
} else {
  const size = Math.ceil(seeds / availableParallelism())
  const starts = Array.from({ length: Math.ceil(seeds / size) }, (_, index) => index * size)
  const reports = await Promise.all(starts.map((start) => share(start + 1, Math.min(size, seeds - start))))
  const totals = new Map<string, number>()
  for (const [name, count] of reports.flatMap(({ faults }) => Object.entries(faults))) {
    const [kind = ""] = name.split(" ")
    totals.set(kind, (totals.get(kind) ?? 0) + count)
  }
  console.log(`${reports.reduce((sum, report) => sum + report.seeds, 0)} seeds ended as the run without faults did.`)
  console.log(`Faults: ${[...totals].map(([kind, count]) => `${count} ${kind}`).join(", ")}.`)
}
