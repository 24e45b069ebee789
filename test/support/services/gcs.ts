import { join } from "node:path"
import { goProgram } from "../install.js"
import { freePort } from "../ports.js"
import { launchServer } from "../server-process.js"

const VERSION = "v1.56.1"

/** Starts a Google Cloud Storage emulator on loopback. It keeps its objects in memory, and has no bucket at first. */
export default async function startGcs(): Promise<{ readonly url: string; stop(): Promise<void> }> {
  const folder = await goProgram(`fake-gcs-server-${VERSION}`, `github.com/fsouza/fake-gcs-server@${VERSION}`)
  const port = await freePort()
  const url = `http://127.0.0.1:${port}`
  const flags = {
    scheme: "http",
    host: "127.0.0.1",
    port,
    backend: "memory",
    "external-url": url,
    "log-level": "error",
  }
  const stop = await launchServer(
    [join(folder, "fake-gcs-server"), ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)],
    {},
    async () => (await fetch(`${url}/storage/v1/b`)).ok,
  )
  return { url, stop }
}
