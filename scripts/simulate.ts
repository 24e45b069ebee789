import { simulate } from "tailrace/testing"

// The scenario is a test's, and so is not type-checked.
const scenario: string = "../test/support/simulated-bank.js"
const { bank, bankHistory } = await import(scenario)

const { seeds, faults } = await simulate(bank, bankHistory, { seeds: Number(process.argv[2] ?? 10_000) })
const totals = new Map<string, number>()
for (const [name, count] of Object.entries(faults)) {
  const [kind = ""] = name.split(" ")
  totals.set(kind, (totals.get(kind) ?? 0) + count)
}
console.log(`${seeds} seeds ended as the run without faults did.`)
console.log(`Faults: ${[...totals].map(([kind, count]) => `${count} ${kind}`).join(", ")}.`)
