import { execFileSync } from "node:child_process"
import { chmodSync, existsSync, readdirSync } from "node:fs"
import { cached } from "./install.js"

function asRoot(...command: Array<string>): void {
  const [program = "", ...args] = [...(process.getuid?.() === 0 ? [] : ["sudo"]), "env", ...command]
  execFileSync(program, args, { stdio: "pipe", maxBuffer: 64 * 1024 * 1024 })
}

/** A new machine has no package lists yet. */
function withLists(use: () => void): void {
  try {
    use()
  } catch {
    asRoot("apt-get", "update")
    use()
  }
}

/** Unpacks Debian packages into a folder. That needs no root, and starts no service. */
export function unpackPackages(cwd: string, packages: ReadonlyArray<string>): void {
  withLists(() => execFileSync("apt-get", ["download", ...packages], { cwd, stdio: "pipe" }))
  for (const file of readdirSync(cwd)) execFileSync("dpkg-deb", ["-x", file, "."], { cwd })
  chmodSync(cwd, 0o755)
}

/** The names of the packages that a package needs directly. */
export function dependenciesOf(name: string): Array<string> {
  let listing = ""
  withLists(() => {
    listing = execFileSync("apt-cache", ["depends", name], {
      encoding: "utf8",
      stdio: "pipe",
      env: { ...process.env, LC_ALL: "C" },
    })
  })
  return [...listing.matchAll(/Depends: (\S+)/g)].map(([, dependency = ""]) => dependency)
}

export async function installPromtool(): Promise<string> {
  return `${await cached("prometheus", async (folder) => unpackPackages(folder, ["prometheus"]))}/usr/bin/promtool`
}

/** A browser has too many libraries to be merely unpacked. */
export function installChromium(): string {
  const program = "/usr/bin/chromium"
  const install = ["apt-get", "install", "-y", "-qq", "--no-install-recommends", "chromium", "fonts-liberation"]
  if (!existsSync(program)) withLists(() => asRoot("DEBIAN_FRONTEND=noninteractive", ...install))
  return program
}

/** Makes a locale such as `ja_JP` known to the servers that start afterwards, and gives its full name. */
export function installLocale(name: string): string {
  if (!execFileSync("locale", ["-a"], { encoding: "utf8" }).includes(`${name}.utf8`)) {
    withLists(() => asRoot("DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-y", "-qq", "locales"))
    asRoot("localedef", "-i", name, "-f", "UTF-8", `${name}.UTF-8`)
  }
  return `${name}.UTF-8`
}
