import { BIN, type CommandOptions, startProcess } from "../../../test/support/command.js"

export interface Measurement {
  readonly seconds: number
  /** Known only for a process of our own. */
  readonly cpuSeconds?: number
  readonly peakMegabytes?: number
}

const REPORT_USAGE = `data:text/javascript,${encodeURIComponent(
  'process.on("exit", () => process.stderr.write("\\nusage " + JSON.stringify(process.resourceUsage())))',
)}`

export async function timed(action: () => Promise<unknown>): Promise<Measurement> {
  const start = performance.now()
  await action()
  return { seconds: (performance.now() - start) / 1000 }
}

/** Runs a Node program from its start to its exit. */
export async function measureNode(args: ReadonlyArray<string>, options?: CommandOptions): Promise<Measurement> {
  const started = startProcess(process.execPath, ["--import", REPORT_USAGE, ...args], options)
  const { seconds } = await timed(() => started.exited)
  const { code, stderr } = await started.exited
  if (code !== 0) throw new Error(`${args.slice(0, 2).join(" ")} exited with ${code}:\n${stderr}`)
  const usage = JSON.parse(stderr.slice(stderr.lastIndexOf("\nusage ") + 7)) as NodeJS.ResourceUsage
  return { seconds, cpuSeconds: (usage.userCPUTime + usage.systemCPUTime) / 1e6, peakMegabytes: usage.maxRSS / 1024 }
}

/** Runs the built command, as a user would. Its start-up is part of the time. */
export const measureTailrace = (args: ReadonlyArray<string>, options?: CommandOptions): Promise<Measurement> =>
  measureNode([BIN, ...args], options)
