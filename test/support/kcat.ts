import { execFileSync, spawnSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { cached } from "./install.js"

/** The kcat on the PATH; else Debian's, unpacked into the cache, which needs no root. */
export async function installKcat(): Promise<{ command: string; env: Record<string, string> }> {
  if (spawnSync("kcat", ["-V"]).status === 0) return { command: "kcat", env: {} }
  const root = await cached("kcat", async (cwd) => {
    const download = () =>
      execFileSync("apt-get", ["download", "kcat", "librdkafka1", "libyajl2"], { cwd, stdio: "pipe" })
    try {
      download()
    } catch {
      execFileSync("apt-get", ["update"], { stdio: "pipe" })
      download()
    }
    for (const file of readdirSync(cwd)) execFileSync("dpkg-deb", ["-x", file, "."], { cwd })
  })
  const libraries = readdirSync(join(root, "usr/lib")).map((folder) => join(root, "usr/lib", folder))
  return { command: join(root, "usr/bin/kcat"), env: { LD_LIBRARY_PATH: libraries.join(":") } }
}

export const kcatLogin = (user: string, password: string): Array<string> =>
  [
    "security.protocol=SASL_PLAINTEXT",
    "sasl.mechanisms=PLAIN",
    `sasl.username=${user}`,
    `sasl.password=${password}`,
  ].flatMap((setting) => ["-X", setting])
