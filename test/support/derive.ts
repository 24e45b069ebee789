import { directory } from "./fixtures.js"
import { runUntilIdle } from "./in-process.js"
import { listCapture, memoryDestination } from "./memory-connectors.js"

/** Runs a list of transactions through a derivation, and gives all its reduced rows. */
export async function deriveIn(dataDir, source, derived, transactions) {
  const destination = memoryDestination()
  await runUntilIdle(dataDir, listCapture([source], transactions), destination.task([derived]))
  return destination.rows(derived)
}

/** As `deriveIn`, in a new data directory and with a restart after each transaction. */
export async function derive(source, derived, ...transactions) {
  const dataDir = directory()
  let rows = []
  for (let count = 1; count <= transactions.length; count++) {
    rows = await deriveIn(dataDir, source, derived, transactions.slice(0, count))
  }
  return rows
}
