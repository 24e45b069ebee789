import { setTimeout as sleep } from "node:timers/promises"
import { BIN, type CommandOptions, type Started, startProcess } from "../../../test/support/command.js"

/** CPU and memory are known only for a process that the benchmark has started. */
export type Measurement = { readonly [Field in keyof typeof UNITS]?: number | undefined }

export const UNITS = {
  seconds: [2, "s"],
  medianMillis: [1, "ms at the median"],
  p99Millis: [1, "ms at p99"],
  captureMicros: [1, "µs of CPU a change in the capture"],
  aggregateMicros: [1, "in the aggregate"],
  copyMicros: [1, "in the materialization"],
  corePercent: [2, "% of a core"],
  cpuSeconds: [1, "s of CPU"],
  peakMegabytes: [0, "MB"],
} as const

const REPORT_USAGE = `data:text/javascript,${encodeURIComponent(
  'process.on("exit", () => process.stderr.write("\\nusage " + JSON.stringify(process.resourceUsage())))',
)}`

/** What every measured Node process is started with. */
export const nodeFlags = ["--import", REPORT_USAGE]

export async function timed(action: () => Promise<unknown>): Promise<Measurement> {
  const start = performance.now()
  await action()
  return { seconds: (performance.now() - start) / 1000 }
}

/** What a program has said of itself, in the last line of its stderr. */
async function usageOf({ child, exited }: Started): Promise<Measurement> {
  const { code, stderr } = await exited
  if (code !== 0) throw new Error(`${child.spawnfile} exited with ${code}:\n${stderr.slice(-4000)}`)
  const usage = JSON.parse(stderr.slice(stderr.lastIndexOf("\nusage ") + 7)) as NodeJS.ResourceUsage
  return { cpuSeconds: (usage.userCPUTime + usage.systemCPUTime) / 1e6, peakMegabytes: usage.maxRSS / 1024 }
}

/** Runs a program from its start to its exit. */
export async function measureProgram(
  program: string,
  args: ReadonlyArray<string>,
  options?: CommandOptions,
): Promise<Measurement> {
  const started = startProcess(program, args, options)
  return { ...(await timed(() => started.exited)), ...(await usageOf(started)) }
}

export const measureNode = (args: ReadonlyArray<string>, options?: CommandOptions): Promise<Measurement> =>
  measureProgram(process.execPath, [...nodeFlags, ...args], options)

/** Runs the built command, as a user would. Its start-up is part of the time. */
export const measureTailrace = (args: ReadonlyArray<string>, options?: CommandOptions): Promise<Measurement> =>
  measureNode([BIN, ...args], options)

export interface Service {
  readonly pid: number | undefined
  /** Gives the first match in its stderr. */
  awaitLog(pattern: RegExp): Promise<string>
  /** Stops it, and gives what it has used. */
  finish(): Promise<Measurement>
}

/** Starts a Node program that runs until it is stopped: the built command, unless `script` is given. */
export function startMeasured(args: ReadonlyArray<string>, options?: CommandOptions, script = [BIN]): Service {
  const started = startProcess(process.execPath, [...nodeFlags, ...script, ...args], options)
  const { child, output } = started
  return {
    pid: child.pid,
    async awaitLog(pattern) {
      for (; child.exitCode === null; await sleep(20)) {
        const [match] = pattern.exec(output.stderr) ?? []
        if (match !== undefined) return match
      }
      throw new Error(output.stderr)
    },
    finish() {
      child.kill("SIGTERM")
      return usageOf(started)
    },
  }
}
