import {
  aPipeline,
  assertOptions,
  explain,
  isFailure,
  messageOf,
  type Pipeline,
  type Rules,
  type TestStep,
} from "@tailrace/pipeline"
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import { seededRandom } from "../random.js"
import { assertSteps, testable } from "../testable.js"
import { Fate } from "./life.js"
import { compareOutcomes, type Outcome } from "./outcome.js"
import { type Flaws, runScenario, type Scenario } from "./run.js"
import { runInWorld } from "./world.js"

/** The options of `simulate`. */
export interface SimulationOptions {
  /** How many seeds to run. The default is 50. */
  readonly seeds?: number | undefined
  /** The lowest of them. The default is 1. */
  readonly firstSeed?: number | undefined
  /** Runs just this seed, as the environment variable `TAILRACE_SEED` also does. */
  readonly seed?: number | undefined
}

/** What `simulate` has put a pipeline through. */
export interface SimulationReport {
  /** How many runs there were. */
  readonly seeds: number
  /** How often each fault struck each step, as in `crash at commit reply`. */
  readonly faults: Readonly<Record<string, number>>
}

/**
 * Runs a pipeline's derivations and bindings on the real runtime, again and again, under seeded crashes, lost replies,
 * failures, delays and zombies. Each ingest step is one source transaction; sources and destinations are simulated.
 * It rejects, naming the seed, as soon as a run ends otherwise than one without faults.
 */
export const simulate = async (
  pipeline: Pipeline,
  steps: ReadonlyArray<TestStep>,
  options: SimulationOptions = {},
): Promise<SimulationReport> => {
  assertOptions("simulate", { pipeline: aPipeline }, { pipeline })
  assertSteps("simulate", steps)
  assertOptions("simulate", RULES, options)
  return simulateWithFlaws(pipeline, steps, options, {})
}

const aSeed = Schema.optional(Schema.Int)
const RULES: Rules<SimulationOptions> = {
  seeds: Schema.optional(Schema.Int.pipe(Schema.positive())),
  firstSeed: aSeed,
  seed: aSeed,
}

export async function simulateWithFlaws(
  given: Pipeline,
  steps: ReadonlyArray<TestStep>,
  { seeds: count = 50, firstSeed = 1, seed: only = Number(process.env.TAILRACE_SEED) || undefined }: SimulationOptions,
  flaws: Flaws,
): Promise<SimulationReport> {
  const pipeline = testable(given, ...steps.map(({ collection }) => collection))
  const ingests = steps.filter((step) => step._tag === "Ingest")
  if (ingests.length === 0 || ingests.length < steps.length) {
    throw new Error("a simulation takes ingest, remove and truncate steps, at least one; it verifies by itself")
  }

  const baseline = await attempt({ pipeline, steps: ingests, flaws: {} }, 0)
  if (baseline.outcome === undefined || baseline.lines.length > 0)
    throw new Error(`the pipeline fails with no fault injected:\n${indented(baseline.lines)}`)
  const seeds = only === undefined ? Array.from({ length: count }, (_, index) => firstSeed + index) : [only]
  const faults: Record<string, number> = {}
  for (const seed of seeds) {
    const { outcome, lines, dealt } = await attempt({ pipeline, steps: ingests, flaws }, seed)
    const wrong = [...(outcome ? compareOutcomes(baseline.outcome, outcome) : []), ...lines]
    if (wrong.length > 0) {
      const replay = `Replay it with { seed: ${seed} } or TAILRACE_SEED=${seed}.`
      throw new Error(
        `seed ${seed} ends otherwise than a run without faults:\n${indented(wrong)}\nIts faults: ${dealt.join(", ") || "none, only another timing"}.\n${replay}`,
      )
    }
    for (const fault of dealt) faults[fault] = (faults[fault] ?? 0) + 1
  }
  return { seeds: seeds.length, faults }
}

const indented = (lines: ReadonlyArray<string>): string => lines.join("\n").replace(/^/gm, "  ")

/** Seed 0 is the run without faults. */
async function attempt(
  scenario: Scenario,
  seed: number,
): Promise<{ outcome?: Outcome; lines: ReadonlyArray<string>; dealt: Array<string> }> {
  const random = seed === 0 ? undefined : seededRandom(seed)
  const fate = new Fate(random)
  const exit = await runInWorld(seed, runScenario(scenario, fate, random))
  const dealt = fate.dealt.map(({ fault, step }) => `${fault} at ${step}`)
  if (exit === undefined) return { dealt, lines: ["the run never came to an end"] }
  if (Exit.isSuccess(exit)) return { dealt, outcome: exit.value.outcome, lines: exit.value.violations }
  const error = Cause.squash(exit.cause)
  return { dealt, lines: [isFailure(error) ? explain("", error) : messageOf(error)] }
}
