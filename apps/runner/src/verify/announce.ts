import { type Json, stringifyJson } from "@tailrace/documents"
import type { Difference } from "@tailrace/pipeline"
import type { Verdict } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import { print } from "../output.js"
import { plural } from "../plural.js"
import { Reported } from "../reported.js"
import type { VerifyInput } from "./verdicts.js"

const FAULTS = ["missing", "extra", "different", "refused"] as const
const NAMED_PER_KIND = 10

/** Prints the verdicts. It succeeds only if something was verified, and all that can be is equal or repaired. */
export const announce = (verdicts: ReadonlyArray<Verdict>, { json }: VerifyInput): Effect.Effect<void, Reported> =>
  Effect.gen(function* () {
    yield* print(json ? `${stringifyJson(verdicts as unknown as Json)}\n` : verdicts.map(describe).join(""))
    const judged = verdicts.filter(({ outcome }) => outcome !== "unsupported")
    if (judged.length === 0) yield* Effect.logError("there is no destination that can be verified")
    const isSound = judged.length > 0 && judged.every(({ outcome }) => outcome === "equal" || outcome === "repaired")
    if (!isSound) return yield* new Reported()
  })

function describe({ task, resource, outcome, reason, rows, dropped, counts, differences }: Verdict): string {
  const subject = resource === null ? task : `${task}: ${resource}`
  if (reason !== null) return `${subject}: ${outcome === "unsupported" ? "cannot be" : "was not"} verified: ${reason}\n`
  const counted = (count: number, what: string): Array<string> =>
    count === 0 ? [] : [`${count.toLocaleString("en-US")} ${what}`]
  const figures = [
    `${plural(rows, "row")} compared`,
    ...FAULTS.flatMap((kind) => counted(counts[kind], kind)),
    ...counted(counts.inFlight, "in flight"),
    ...counted(dropped, "left out, as their rejects were dropped"),
  ]
  const lines = FAULTS.flatMap((kind) => [
    ...differences
      .filter((difference) => difference.kind === kind)
      .slice(0, NAMED_PER_KIND)
      .map(nameOf),
    ...counted(Math.max(0, counts[kind] - NAMED_PER_KIND), `more ${kind}`),
  ])
  return `${[`${subject}: ${outcome} (${figures.join(", ")})`, ...lines].join("\n  ")}\n`
}

const nameOf = ({ kind, key, fields }: Difference): string =>
  `${kind} ${stringifyJson(key)}${fields ? ` in ${fields.join(", ")}` : ""}`.replace(/\p{Cc}/gu, " ")
