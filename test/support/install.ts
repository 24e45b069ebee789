import { execFile } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "tailrace")

const PROGRAMS = { java: "a JDK, 17 or later", javac: "a JDK, 17 or later", mvn: "Maven", go: "Go" }

/** Runs a program that the tests need but do not install. */
export async function runProgram(
  program: keyof typeof PROGRAMS,
  args: ReadonlyArray<string>,
  options: { readonly cwd?: string; readonly env?: NodeJS.ProcessEnv } = {},
): Promise<void> {
  try {
    await promisify(execFile)(program, args, { ...options, maxBuffer: 64 * 1024 * 1024 })
  } catch (error) {
    const { code, stdout = "", stderr = "" } = error as { code?: unknown; stdout?: string; stderr?: string }
    if (code === "ENOENT") throw new Error(`${program} is not on the PATH. Install ${PROGRAMS[program]}.`)
    throw new Error(`${program} ${args.join(" ")} failed:\n${(stdout + stderr).slice(-4000)}`)
  }
}

/**
 * The cache's folder of this name, which `fill` makes on first use. It appears by a rename, so it is never seen
 * half-filled, and of two processes that fill it at once the first to finish wins.
 */
export async function cached(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const folder = join(CACHE, name)
  if (existsSync(folder)) return folder
  console.error(`installing ${name} into ${CACHE}; this is done once`)
  mkdirSync(CACHE, { recursive: true })
  const partial = mkdtempSync(`${folder}.partial-`)
  try {
    await fill(partial)
    renameSync(partial, folder)
  } catch (error) {
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(partial, { recursive: true, force: true })
  }
  return folder
}

async function maven(cwd: string, ...args: Array<string>): Promise<void> {
  await runProgram("java", ["-version"])
  // Maven's own repository is shared between processes too.
  const locking = ["-Daether.syncContext.named.factory=file-lock", "-Daether.syncContext.named.nameMapper=file-gav"]
  await runProgram("mvn", ["--batch-mode", "--quiet", ...locking, ...args], { cwd })
}

/** The class path of Maven artifacts (`group:artifact:version`) and all that they depend on. */
export async function mavenClassPath(name: string, artifacts: ReadonlyArray<string>): Promise<string> {
  const element = (coordinates: string): string => {
    const [group, artifact, version] = coordinates.split(":")
    return `<groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version>`
  }
  const folder = await cached(name, (partial) => {
    const dependencies = artifacts.map((artifact) => `<dependency>${element(artifact)}</dependency>`).join("")
    const project = `<modelVersion>4.0.0</modelVersion>${element("tailrace:server:1")}`
    writeFileSync(join(partial, "pom.xml"), `<project>${project}<dependencies>${dependencies}</dependencies></project>`)
    return maven(partial, "dependency:copy-dependencies", "-DoutputDirectory=lib")
  })
  return join(folder, "lib", "*")
}

/** The folder into which a Maven archive (`group:artifact:version:zip`) is unpacked. */
export const mavenArchive = (name: string, artifact: string): Promise<string> =>
  cached(name, (partial) => maven(partial, "dependency:unpack", `-Dartifact=${artifact}`, "-DoutputDirectory=."))

/** The folder that holds the program built from a Go module (`path@version`). */
export const goProgram = (name: string, module: string): Promise<string> =>
  cached(name, (partial) => runProgram("go", ["install", module], { env: { ...process.env, GOBIN: partial } }))
