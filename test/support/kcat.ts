import { spawnSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { unpackPackages } from "./debian.js"
import { cached } from "./install.js"

/** The kcat on the PATH; else Debian's, unpacked into the cache, which needs no root. */
export async function installKcat(): Promise<{ command: string; env: Record<string, string> }> {
  if (spawnSync("kcat", ["-V"]).status === 0) return { command: "kcat", env: {} }
  const root = await cached("kcat", async (folder) => unpackPackages(folder, ["kcat", "librdkafka1", "libyajl2"]))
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
