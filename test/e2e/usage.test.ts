import { Pipeline, Runner } from "tailrace"
import { expect, onTestFinished, test, vi } from "vitest"
import { cli } from "../support/cli.js"
import { directory } from "../support/fixtures.js"

test.each([
  ["rnu p.ts", 'rnu: there is no such command\n  Did you mean "run"?'],
  ["mirror --until-idel a b", '--until-idel: there is no such option here\n  Did you mean "--until-idle"?'],
  ["init --hlep", '--hlep: there is no such option here\n  Did you mean "--help"?'],
  ["status --token=hunter2", "--token: there is no such option here\n  See tailrace status --help."],
  ["--json status", "--json: there is no such option here\n  Name the command first."],
  ["run p.ts --workers", "--workers: it needs a value\n  See tailrace run --help."],
  ["run p.ts --data-dir --until-idle", "--data-dir: it needs a value\n  See tailrace run --help."],
  ["run", "missing argument <pipeline>\n  See tailrace run --help."],
  ["wal url --interval soon", "--interval is written as in 500ms or 5s\n  See tailrace wal --help."],
  [
    "wal url postgres://app:hunter2@db/shop",
    "one argument too many, or an option given twice: 'postgres://app:***@db/shop'\n  See tailrace wal --help.",
  ],
])("tailrace %s", async (line, message) => {
  expect(await cli(...line.split(" "))).toEqual({ code: 2, stdout: "", stderr: `error: ${message}\n` })
})

test("help shows the command as it is typed, and none of the parser's own words", async () => {
  const { stdout } = await cli("mirror", "--help")
  expect(stdout).toContain("$ tailrace mirror <source-url> <dest-url> [options]\n")
  expect(stdout).not.toMatch(/One of the following|zero or more| text$/m)
})

test("through npx, init names its next steps that way too", async () => {
  vi.stubEnv("npm_command", "exec")
  onTestFinished(() => void vi.unstubAllEnvs())
  expect((await cli("init", directory())).stdout).toContain("\n  npx tailrace test pipeline.ts\n")
})

test("a runner in code refuses a misspelled option too", async () => {
  await expect(Runner.start(Pipeline.make(), { datadir: "data" })).rejects.toThrow('Did you mean "dataDir"?')
})
