import { Writable } from "node:stream"
import { runCli } from "../../apps/runner/src/cli.js"

export interface Command {
  readonly name: string
  readonly about: string
  /** Its arguments and flags, each with what `--help` says of it. */
  readonly parts: ReadonlyArray<readonly [syntax: string, about: string]>
}

async function helpOf(...command: Array<string>): Promise<string> {
  let text = ""
  const stdout = new Writable({
    write(chunk, _, done) {
      text += chunk
      done()
    },
  })
  await runCli([...command, "--help"], {
    version: "",
    stdout,
    stderr: process.stderr,
    signal: new AbortController().signal,
  })
  return text
}

/** Every command, as `--help` tells it. */
export async function commands(): Promise<Array<Command>> {
  const listed = [...(await helpOf()).matchAll(/^ {2}([a-z]+) {2,}(.*)$/gm)]
  const all: Array<Command> = []
  for (const [, name = "", about = ""] of listed) {
    const entries = (await helpOf(name)).matchAll(/^([<(-].*)\n?((?:\n? {2}.*\n?)*)/gm)
    const parts = [...entries].map(([, syntax = "", text = ""]) => [syntax, text.replace(/\s+/g, " ").trim()] as const)
    all.push({ name, about, parts })
  }
  return all
}
