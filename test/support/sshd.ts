import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { chownSync, existsSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir, userInfo } from "node:os"
import { join } from "node:path"
import ssh2 from "ssh2"
import { unpackPackages } from "./debian.js"
import { freePort } from "./ports.js"
import { unprivilegedAccount } from "./postgres-server.js"

/** The root under which OpenSSH's server is. Debian's package is only unpacked, since installing it starts a service. */
function installation(): string {
  if (existsSync("/usr/sbin/sshd")) return "/"
  const root = join(tmpdir(), "tailrace-openssh")
  if (existsSync(root)) return root
  const draft = mkdtempSync(`${root}-`)
  unpackPackages(draft, ["openssh-server", "libwrap0", "libnsl2"])
  renameSync(draft, root)
  return root
}

export const newKey = () => ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 })

/** A real sshd on loopback, with keys and a config of its own. It can only forward, and only to `target`. */
export async function startSshd(target: string) {
  const root = installation()
  const account = unprivilegedAccount()
  const user =
    account.uid === undefined
      ? userInfo().username
      : execFileSync("id", ["-nu", String(account.uid)], { encoding: "utf8" }).trim()
  const [host, client, port] = [newKey(), newKey(), await freePort()]
  const folder = mkdtempSync(join(tmpdir(), "tailrace-sshd-"))
  // Newer releases keep parts of the server in programs of their own.
  const helpers = Object.entries({ SshdSessionPath: "sshd-session", SshdAuthPath: "sshd-auth" })
    .map(([option, name]) => [option, join(root, "usr/lib/openssh", name)] as const)
    .filter(([, path]) => existsSync(path))
  const settings = [
    ...[`ListenAddress 127.0.0.1:${port}`, `HostKey ${folder}/host`, `AuthorizedKeysFile ${folder}/authorized`],
    ...["PidFile none", "StrictModes no", "UsePAM no", "PasswordAuthentication no", "KbdInteractiveAuthentication no"],
    ...["MaxSessions 0", "AllowTcpForwarding local", `PermitOpen ${target}`],
    ...helpers.map((helper) => helper.join(" ")),
  ]
  const files = { host: host.private, authorized: client.public, config: settings.join("\n") }
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(folder, name), `${content}\n`, { mode: 0o600 })
  for (const name of account.uid === undefined ? [] : ["", ...Object.keys(files)])
    chownSync(join(folder, name), account.uid ?? 0, account.gid ?? 0)
  const machine = `${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux-gnu`
  const server = spawn(join(root, "usr/sbin/sshd"), ["-D", "-e", "-f", join(folder, "config")], {
    ...account,
    cwd: folder,
    env: { LD_LIBRARY_PATH: join(root, "usr/lib", machine) },
    stdio: ["ignore", "ignore", "pipe"],
  })
  await new Promise<void>((resolve, reject) => {
    let log = ""
    server.stderr.on("data", (chunk) => {
      log += chunk
      if (log.includes("Server listening")) resolve()
    })
    server.on("error", reject).on("close", () => reject(new Error(`sshd did not start:\n${log}`)))
  })
  return {
    port,
    endpoint: `ssh://${user}@127.0.0.1:${port}`,
    hostKey: host.public,
    privateKey: client.private,
    async stop() {
      if (server.kill()) await once(server, "exit")
      rmSync(folder, { recursive: true, force: true })
    },
  }
}
