import { readdirSync } from "node:fs"
import { cpus } from "node:os"
import { resolve } from "node:path"
import { parseArgs } from "node:util"
import { type Measurement, nodeFlags, UNITS } from "./measure.js"
import { Scene, type Workload } from "./workload.js"

/** Each file in `workloads` has one as its default export. */
const WORKLOADS = await Promise.all(
  readdirSync(new URL("workloads", import.meta.url)).map(
    async (file) => ((await import(`./workloads/${file}`)) as { default: Workload }).default,
  ),
)

interface Result {
  readonly tailrace: Measurement
  readonly peer: Measurement
}

/** The two take turns at going first, so that neither always finds the caches warm. */
async function runRound(workload: Workload, scale: number, peerFirst: boolean): Promise<Result> {
  const scene = new Scene()
  try {
    const round = await workload.prepare(scene, scale)
    const early = peerFirst && !workload.isOrdered ? await round.peer?.() : undefined
    const tailrace = await round.tailrace()
    const peer = early ?? (await round.peer?.()) ?? {}
    await round.verify?.()
    return { tailrace, peer }
  } finally {
    await scene.close()
  }
}

function summary(values: ReadonlyArray<number>, digits: number): string {
  const sorted = values.toSorted((left, right) => left - right)
  const at = (index: number): number => sorted[index] ?? Number.NaN
  const median = (at((sorted.length - 1) >> 1) + at(sorted.length >> 1)) / 2
  return `${median.toFixed(digits)} (${at(0).toFixed(digits)} to ${at(sorted.length - 1).toFixed(digits)})`
}

type Field = keyof Measurement

function describe(name: string, measurements: ReadonlyArray<Measurement>): string {
  const parts = Object.entries(UNITS).flatMap(([field, [digits, unit]]) => {
    const values = measurements.flatMap((measurement) => measurement[field as Field] ?? [])
    return values.length === 0 ? [] : [`${summary(values, digits)} ${unit}`]
  })
  return `  ${name}: ${parts.join(", ")}`
}

const COMPARISONS: ReadonlyArray<readonly [label: string, Field, (ours: number, theirs: number) => number]> = [
  ["ratio of times", "seconds", (ours, theirs) => ours / theirs],
  ["ratio of rates", "seconds", (ours, theirs) => theirs / ours],
  ["ratio of CPU times", "cpuSeconds", (ours, theirs) => ours / theirs],
  ["ratio of memory", "peakMegabytes", (ours, theirs) => ours / theirs],
  ["ms more at p99", "p99Millis", (ours, theirs) => ours - theirs],
]

/** Each is worked out round by round, so that the machine's moods cancel out. */
const compare = (results: ReadonlyArray<Result>): Array<string> =>
  COMPARISONS.flatMap(([label, field, combine]) => {
    const values = results.map(({ tailrace, peer }) =>
      combine(tailrace[field] ?? Number.NaN, peer[field] ?? Number.NaN),
    )
    return values.some(Number.isNaN) ? [] : [`  ${label}: ${summary(values, 2)}`]
  })

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "4" },
    scale: { type: "string", default: "1" },
    profile: { type: "string" },
  },
})
const [rounds, scale] = [Number(values.rounds), Number(values.scale)]
const chosen = WORKLOADS.filter(({ name, isLong }) => (positionals.length === 0 ? !isLong : positionals.includes(name)))
if (chosen.length < positionals.length || !(rounds >= 1 && scale > 0)) {
  console.error(
    `usage: npm run bench -- [${WORKLOADS.map(({ name }) => name).join("|")}]... [--rounds N] [--scale N] [--profile DIR]`,
  )
  process.exit(2)
}

if (values.profile !== undefined) nodeFlags.push("--cpu-prof", `--cpu-prof-dir=${resolve(values.profile)}`)

console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`)
console.log(`Medians of ${rounds} rounds at scale ${scale}, with the least and the most.`)
for (const workload of chosen) {
  console.log(`\n${workload.name}: ${workload.description}`)
  const results: Array<Result> = []
  for (let round = 0; round < rounds; round++) results.push(await runRound(workload, scale, round % 2 === 0))
  const [ours, theirs] = [results.map(({ tailrace }) => tailrace), results.map(({ peer }) => peer)]
  console.log(describe("Tailrace", ours))
  if (workload.peer !== undefined) console.log([describe(workload.peer, theirs), ...compare(results)].join("\n"))
}
