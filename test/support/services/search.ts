import { execFileSync, spawnSync } from "node:child_process"
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { mavenArchive, mavenClassPath, runProgram } from "../install.js"
import { freePort } from "../ports.js"
import { launchServer } from "../server-process.js"

export type SearchProduct = "elasticsearch" | "opensearch"

export interface SearchServer {
  readonly url: string
  /** Kills it, and keeps its data. */
  kill(): Promise<void>
  /** Starts it again after `kill`, on the same port. */
  start(): Promise<void>
  stop(): Promise<void>
}

export interface SearchOptions {
  /** The default is `TAILRACE_SEARCH`, else OpenSearch, since the Elasticsearch that Maven has lacks most modules. */
  readonly product?: SearchProduct
  /** Leaves out the JVM's optimizing compiler, whose work a server that lives for minutes never earns back. */
  readonly isShortLived?: boolean
  /** Turns Elasticsearch's security on. It has this one user. */
  readonly user?: { readonly name: string; readonly password: string; readonly role: object }
}

const ELASTICSEARCH = "8.19.4"
const OPENSEARCH = "2.19.6"

const jvmOptions = ({ isShortLived }: SearchOptions): Array<string> => [
  "-Xms512m",
  "-Xmx512m",
  ...(isShortLived ? ["-XX:TieredStopAtLevel=1"] : []),
]

interface Launch {
  readonly command: ReadonlyArray<string>
  readonly options: Parameters<typeof launchServer>[1]
}

async function elasticsearch(home: string, settings: Array<string>, given: SearchOptions): Promise<Launch> {
  const { user } = given
  const artifact = `org.elasticsearch.distribution.integ-test-zip:elasticsearch:${ELASTICSEARCH}:zip`
  const unpacked = await mavenArchive(`elasticsearch-${ELASTICSEARCH}`, artifact)
  // It writes into its own folder, and refuses to run as root, whose cache no other account can reach.
  cpSync(join(unpacked, `elasticsearch-${ELASTICSEARCH}`), home, { recursive: true })
  const id = (flag: string): number => Number(spawnSync("id", [flag, "nobody"], { encoding: "utf8" }).stdout)
  const account = process.getuid?.() === 0 ? { uid: id("-u"), gid: id("-g") } : undefined
  const scratch = join(home, "tmp")
  mkdirSync(scratch)
  writeFileSync(join(home, "config/jvm.options"), [...jvmOptions(given), `-Djava.io.tmpdir=${scratch}`].join("\n"))
  if (account) spawnSync("chown", ["-R", `${account.uid}:${account.gid}`, home])
  const java = spawnSync("java", ["-XshowSettings:properties", "-version"], { encoding: "utf8" }).stderr
  const env = { PATH: process.env.PATH, ES_JAVA_HOME: /java\.home = (.*)/.exec(java)?.[1], ES_TMPDIR: scratch }
  const options = { ...account, cwd: home, env }
  if (user !== undefined) {
    writeFileSync(join(home, "config/roles.yml"), JSON.stringify({ only: user.role }))
    const add = [join(home, "bin/elasticsearch-users"), "useradd", user.name, "-p", user.password, "-r", "only"]
    execFileSync("bash", add, { ...options, stdio: "pipe" })
  }
  const security = [`xpack.security.enabled=${user !== undefined}`, "xpack.security.autoconfiguration.enabled=false"]
  const flags = [...settings, ...security].map((setting) => `-E${setting}`)
  return { command: ["bash", join(home, "bin/elasticsearch"), ...flags], options }
}

async function opensearch(home: string, settings: Array<string>, given: SearchOptions): Promise<Launch> {
  const classPath = await mavenClassPath(`opensearch-${OPENSEARCH}`, [
    `org.opensearch:opensearch:${OPENSEARCH}`,
    `org.opensearch.plugin:transport-netty4-client:${OPENSEARCH}`,
    `org.opensearch.plugin:analysis-common:${OPENSEARCH}`,
    "org.apache.logging.log4j:log4j-core:2.25.4",
  ])
  const launcher = fileURLToPath(new URL("../OpenSearchLauncher.java", import.meta.url))
  const command = ["java", ...jvmOptions(given), "-cp", classPath, launcher, `path.home=${home}`, ...settings]
  return { command, options: { cwd: home } }
}

/** Starts a real search server of one node on loopback, in a temporary directory. */
export default async function startSearch(given: SearchOptions = {}): Promise<SearchServer> {
  const { product, user } = given
  await runProgram("java", ["-version"])
  const home = mkdtempSync(join(tmpdir(), "tailrace-search-"))
  const port = await freePort()
  const url = `http://127.0.0.1:${port}`
  const settings = [
    "network.host=127.0.0.1",
    `http.port=${port}`,
    "transport.port=0",
    "discovery.type=single-node",
    "cluster.routing.allocation.disk.threshold_enabled=false",
  ]
  const { command, options } =
    (product ?? process.env.TAILRACE_SEARCH) === "elasticsearch"
      ? await elasticsearch(home, settings, given)
      : await opensearch(home, settings, given)
  const headers = user === undefined ? {} : { authorization: `Basic ${btoa(`${user.name}:${user.password}`)}` }
  const isReady = async (): Promise<boolean> => {
    const { status } = await fetch(`${url}/_cluster/health?wait_for_status=yellow&timeout=1s`, { headers })
    // The user may have no right to ask.
    return status === 200 || status === 403
  }
  const removeHome = (): void => rmSync(home, { recursive: true, force: true })
  let kill = await launchServer(command, options, isReady).catch((error) => {
    removeHome()
    throw error
  })
  return {
    url,
    kill: () => kill(),
    async start() {
      kill = await launchServer(command, options, isReady)
    },
    async stop() {
      await kill()
      removeHome()
    },
  }
}
