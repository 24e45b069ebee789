import { type ChildProcess, spawn } from "node:child_process"
import { fileURLToPath } from "node:url"

export const BIN = fileURLToPath(new URL("../../apps/runner/bin/tailrace.js", import.meta.url))

export interface Outcome {
  readonly code: number | null
  readonly stdout: string
  readonly stderr: string
}

export interface Started {
  readonly child: ChildProcess
  /** What it has written so far. */
  readonly output: { stdout: string; stderr: string }
  readonly exited: Promise<Outcome>
  stop(signal?: NodeJS.Signals): Promise<Outcome>
}

export interface CommandOptions {
  readonly cwd?: string
  readonly env?: Record<string, string>
}

export function startProcess(command: string, args: ReadonlyArray<string>, { cwd, env }: CommandOptions = {}): Started {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] })
  const output = { stdout: "", stderr: "" }
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => {
      output[stream] += text
    })
  }
  const exited = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }))
  })
  const stop = (signal: NodeJS.Signals = "SIGTERM"): Promise<Outcome> => {
    child.kill(signal)
    return exited
  }
  return { child, output, exited, stop }
}

/** Starts the built `tailrace` command. */
export const startTailrace = (args: ReadonlyArray<string>, options?: CommandOptions): Started =>
  startProcess(process.execPath, [BIN, ...args], options)
