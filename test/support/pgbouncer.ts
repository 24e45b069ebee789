import { once } from "node:events"
import { chmodSync, cpSync, existsSync, readdirSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { dependenciesOf, unpackPackages } from "./debian.js"
import { directory } from "./fixtures.js"
import { cached } from "./install.js"
import { freePort } from "./ports.js"
import { unprivilegedAccount } from "./postgres-server.js"
import { launchServer } from "./server-process.js"

/** Debian's, unpacked into the cache. Its libraries have other names in each release, so apt is asked for them. */
const installPgbouncer = (): Promise<string> =>
  cached("pgbouncer", async (folder) =>
    unpackPackages(folder, [
      "pgbouncer",
      ...dependenciesOf("pgbouncer").filter((name) => /^lib(?:event|c-?ares)/.test(name)),
    ]),
  )

/** Starts a real PgBouncer before a database, and gives the URL that leads through it. */
export async function startPgbouncer(url: string, settings: Record<string, string | number>): Promise<string> {
  const { hostname, port, username, password } = new URL(url)
  const ownPort = await freePort()
  const all = { listen_addr: "127.0.0.1", listen_port: ownPort, unix_socket_dir: "", auth_file: "users", ...settings }
  const cwd = directory({
    users: `"${username}" "${password}"\n`,
    "pool.ini": `[databases]\n* = host=${hostname} port=${port}\n[pgbouncer]\nauth_type = scram-sha-256
${Object.entries(all)
  .map(([name, value]) => `${name} = ${value}\n`)
  .join("")}`,
  })
  // It refuses to run as root, and another account cannot reach a cache under root's home.
  cpSync(join(await installPgbouncer(), "usr"), join(cwd, "usr"), { recursive: true, verbatimSymlinks: true })
  chmodSync(cwd, 0o755)
  const libraries = existsSync(join(cwd, "usr/lib")) ? readdirSync(join(cwd, "usr/lib")) : []
  const env = { LD_LIBRARY_PATH: libraries.map((folder) => join(cwd, "usr/lib", folder)).join(":") }
  const isReady = async (): Promise<boolean> => {
    const socket = connect(ownPort, "127.0.0.1")
    await once(socket, "connect")
    socket.destroy()
    return true
  }
  onTestFinished(
    await launchServer(["usr/sbin/pgbouncer", "pool.ini"], { cwd, env, ...unprivilegedAccount() }, isReady),
  )
  return Object.assign(new URL(url), { port: ownPort }).href
}
