import { execFileSync } from "node:child_process"
import { once } from "node:events"
import { chmodSync, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { createServer } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createSecureContext, TLSSocket } from "node:tls"
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest"
import { cli } from "../support/cli.js"
import { askThrough, environment } from "../support/connections.js"
import { database, directory, ownServer } from "../support/fixtures.js"
import { freePort } from "../support/ports.js"
import { type PostgresServer, startPostgres } from "../support/postgres-server.js"

const folder = mkdtempSync(join(tmpdir(), "tailrace-test-"))
const file = (name) => join(folder, name)
const text = (name) => readFileSync(file(name), "utf8")
let server: PostgresServer

const CERTIFICATES = `
  new() { name=$1; shift; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout $name.key -out $name.crt "$@"; }
  new ca -subj /CN=ca; new other -subj /CN=other
  leaf="-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
  new server $leaf -subj /CN=db.test -addext subjectAltName=DNS:db.test,DNS:localhost
  new client $leaf -subj /CN=by_cert
  openssl pkey -in client.key -aes256 -passout pass:sesame -out locked.key
  openssl pkey -in client.key -outform der -out client.der
  printf '[ca]\\ndefault_ca=own\\n[own]\\ndatabase=index\\ndefault_md=sha256\\ndefault_crl_days=2\\n' > ca.conf; touch index
  ca="openssl ca -config ca.conf -cert ca.crt -keyfile ca.key"
  $ca -gencrl -out empty.crl; $ca -revoke server.crt; $ca -gencrl -out revoked.crl
  mkdir lists; cp revoked.crl lists/0.r0`

const HBA = `local all all scram-sha-256
hostssl all by_cert 127.0.0.1/32 cert
host all by_trust 127.0.0.1/32 trust
host all by_password 127.0.0.1/32 password
hostnossl all in_clear 127.0.0.1/32 trust
host all in_clear 127.0.0.1/32 reject
host all all 127.0.0.1/32 scram-sha-256
`

const TLS_FILES = () => ({
  "server.crt": text("server.crt"),
  "server.key": text("server.key"),
  "ca.crt": text("ca.crt"),
})

beforeAll(async () => {
  execFileSync("sh", ["-ec", CERTIFICATES], { cwd: folder, stdio: "pipe" })
  chmodSync(folder, 0o777)
  const settings = { ssl: "on", ssl_ca_file: "ca.crt", unix_socket_directories: `${folder},/tmp`, fsync: "off" }
  server = await startPostgres(settings, { ...TLS_FILES(), "pg_hba.conf": HBA })
  const roles = ["by_cert", "by_trust", "by_password", "in_clear"]
  await askThrough(
    server.url,
    `DO $$ BEGIN ${roles.map((role) => `CREATE ROLE ${role} LOGIN SUPERUSER PASSWORD 'tailrace';`).join("")} END $$`,
  )
})

afterAll(async () => {
  await server.stop()
  for (const suffix of ["", ".lock"]) rmSync(`/tmp/.s.PGSQL.${server.port}${suffix}`, { force: true })
  rmSync(folder, { recursive: true })
})

/** Later keywords replace earlier ones. */
const given = (more) =>
  `host=127.0.0.1 port=${server.port} dbname=postgres user=postgres password=tailrace ${more.replaceAll("@", `${folder}/`)}`
const TLS_VERSION = "SELECT coalesce(version, 'none') FROM pg_stat_ssl WHERE pid = pg_backend_pid()"

test.each([
  ["", "TLSv1.3"],
  ["sslmode=allow", "none"],
  ["user=in_clear", "none"],
  ["ssl_max_protocol_version=TLSv1.2", "TLSv1.2"],
  ["sslmode=require sslnegotiation=direct", "TLSv1.3"],
  ["sslrootcert=@ca.crt host=db.test hostaddr=127.0.0.1", "TLSv1.3"],
  ["sslrootcert=@ca.crt sslmode=verify-ca sslcrl=@empty.crl", "TLSv1.3"],
  ["channel_binding=require require_auth=scram-sha-256", "TLSv1.3"],
  ["channel_binding=disable require_auth=!password,!none", "TLSv1.3"],
  ["user=by_trust require_auth=none,md5", "TLSv1.3"],
  ["user=by_cert sslcert=@client.crt sslkey=@client.key sslcertmode=require", "TLSv1.3"],
  ["user=by_cert sslcert=@client.crt sslkey=@locked.key sslpassword=sesame", "TLSv1.3"],
  ["user=by_cert sslcert=@client.crt sslkey=@client.der", "TLSv1.3"],
  ["host=@ sslmode=verify-full", "none"],
  ["gssencmode=prefer keepalives=0 connect_timeout=0 client_encoding=LATIN1 max_protocol_version=latest", "TLSv1.3"],
])("%j connects, with the encryption %s", async (more, version) => {
  environment({})
  expect(await askThrough(given(more), TLS_VERSION)).toBe(version)
})

test.each([
  ["sslrootcert=@other.crt sslmode=require", "certificate"],
  ["sslrootcert=system host=localhost", "certificate"],
  ["sslrootcert=@ca.crt host=other.test hostaddr=127.0.0.1", "does not match"],
  ["sslrootcert=@ca.crt sslmode=verify-ca sslcrl=@revoked.crl", "revoked"],
  ["sslrootcert=@ca.crt sslmode=verify-ca sslcrldir=@lists", "revoked"],
  ["sslrootcert=@ca.crt sslcrl=@gone.crl", "the sslcrl cannot be read"],
  ["channel_binding=require user=by_trust", "channel_binding=require, but the server asks for no password"],
  ["channel_binding=require user=by_password", "channel_binding=require, but the server asks for password"],
  ["channel_binding=require sslmode=disable", "channel_binding=require, but the connection has no TLS"],
  ["require_auth=scram-sha-256 user=by_trust", "asks for no password, which require_auth does not allow"],
  ["require_auth=!scram-sha-256", "asks for scram-sha-256 authentication, which require_auth does not allow"],
  ["require_auth=md5,!none", "the require_auth is not valid"],
  ["user=by_cert sslcert=@client.crt sslkey=@client.key sslcertmode=disable sslmode=require", "client certificate"],
  ["user=by_cert sslcert=@client.crt sslkey=@locked.key", "the sslkey cannot be opened"],
  ["sslcert=@client.crt sslkey=@client.key sslcertmode=require sslmode=allow", "the connection has no TLS"],
  ["user=in_clear sslmode=require", "pg_hba.conf"],
  ["host=@ requirepeer=postgres", "requirepeer is not supported"],
  ["password=''", "the server asks for a password"],
])("%j is refused: %s", async (more, message) => {
  environment({})
  await expect(askThrough(given(more))).rejects.toMatchObject({
    _tag: "Blocked",
    message: expect.stringContaining(message),
  })
})

test("a certificate that names the instance and not the address has a remedy, which works", async () => {
  const remedy = expect.stringContaining("sslmode=verify-ca")
  await expect(askThrough(given("sslrootcert=@ca.crt"))).rejects.toMatchObject({ remedy })
  expect(await askThrough(given("sslrootcert=@ca.crt sslmode=verify-ca"))).toBe("connected")
})

test("sslcertmode=require and a least version of TLS refuse a server that falls short", async () => {
  const lax = await startPostgres({ ssl: "on", ssl_max_protocol_version: "TLSv1.2" }, TLS_FILES())
  onTestFinished(() => lax.stop())
  const ask = (more) => askThrough(given(`port=${lax.port} sslmode=require ${more}`))
  await expect(ask("sslcert=@client.crt sslkey=@client.key sslcertmode=require")).rejects.toThrow("did not ask")
  await expect(ask("ssl_min_protocol_version=TLSv1.3")).rejects.toThrow("the TLS handshake failed")
})

test("the system's CAs, and the files in ~/.postgresql, are used", async () => {
  const files = { ".postgresql/postgresql.crt": text("client.crt"), ".postgresql/postgresql.key": text("client.key") }
  environment({ SSL_CERT_FILE: file("ca.crt") }, { ...files, ".postgresql/root.crt": text("other.crt") })
  expect(await askThrough(given("sslrootcert=system host=localhost user=by_cert"))).toBe("connected")
  await expect(askThrough(given("sslmode=require"))).rejects.toThrow("certificate")
})

test("the service file, the password file and the environment each count, in libpq's order", async () => {
  const HOME = environment(
    { PGSERVICE: "shop", PGUSER: "nobody", PGAPPNAME: "from env", PGOPTIONS: "-c work_mem=7MB" },
    {
      ".pg_service.conf": `[other]\nport=1\n\n[shop]\n# a comment\nhost=127.0.0.1\nport=${server.port}\nuser=postgres\ndbname=nope\n`,
      ".pgpass": `# a comment\n127.0.0.1:1:*:*:wrong\n127.0.0.1:${server.port}:*:postgres:tail\\race\nlocalhost:*:*:*:tailrace\n`,
    },
  )
  await expect(askThrough("dbname=postgres")).rejects.toMatchObject({ remedy: expect.stringContaining("chmod 600") })
  chmodSync(join(HOME, ".pgpass"), 0o600)
  const facts = "SELECT concat_ws(' ', user, current_setting('application_name'), current_setting('work_mem'))"
  expect(await askThrough("postgres:///postgres", facts)).toBe("postgres from env 7MB")
  expect(await askThrough("postgres://%2Ftmp/postgres?user=by_password", "SELECT user")).toBe("by_password")
  await expect(askThrough("service=gone")).rejects.toThrow("the service gone is not defined")
})

test("a URL without a host reaches the usual socket, and an IPv6 address is named when it cannot be reached", async () => {
  const onSocket = await askThrough(given("host='' user=in_clear sslmode=require"), "SELECT inet_client_addr()")
  expect(onSocket).toBeNull()
  const port = await freePort()
  await expect(askThrough(`postgres://[::1]:${port}/d`)).rejects.toMatchObject({
    _tag: "Transient",
    place: `::1:${port}/d`,
  })
})

/** Stands in for a server that misbehaves. It gives its port. */
async function impostor(onConnection) {
  const listener = createServer((socket) => onConnection(socket.on("error", () => {}))).listen(0, "127.0.0.1")
  await once(listener, "listening")
  onTestFinished(() => void listener.close())
  return listener.address().port
}

const request = (code, body = "") => Buffer.from([82, 0, 0, 0, 8 + body.length, 0, 0, 0, code, ...Buffer.from(body)])
const READY = Buffer.from([90, 0, 0, 0, 5, 73])

test("a server that asks for what is not allowed gets no password, and one that skips its proof is refused", async () => {
  let [received, closed] = ["", Promise.resolve()]
  const answering = (...replies) =>
    impostor((socket) => {
      closed = new Promise((resolve) => socket.on("close", resolve))
      socket.on("data", (chunk) => {
        received += chunk
        socket.write(replies.shift() ?? "")
      })
    })
  const ask = async (port, more = "") =>
    askThrough(given(`port=${await port} sslmode=disable password=hunter2 ${more}`))
  await expect(ask(answering(request(3)), "require_auth=scram-sha-256")).rejects.toThrow("require_auth")
  await closed
  expect([received.includes("postgres"), received.includes("hunter2")]).toEqual([true, false])
  await expect(ask(answering(request(7)))).rejects.toThrow("GSSAPI")
  const unproven = answering(request(10, "SCRAM-SHA-256\0\0"), Buffer.concat([request(0), READY]))
  await expect(ask(unproven)).rejects.toThrow("without proving")
})

test("sslsni says whether the name is sent, and sslkeylogfile gets the keys", async () => {
  const names = []
  const secureContext = createSecureContext({ cert: text("server.crt"), key: text("server.key") })
  const port = await impostor((socket) =>
    socket.once("data", () => {
      socket.write("S")
      const secure = new TLSSocket(socket, { isServer: true, secureContext }).on("error", () => {})
      secure.once("data", () => {
        names.push(secure.servername)
        secure.destroy()
      })
    }),
  )
  for (const more of ["sslkeylogfile=@keys", "sslsni=0"])
    await expect(askThrough(given(`host=db.test hostaddr=127.0.0.1 port=${port} ${more}`))).rejects.toThrow("failed")
  expect(names).toEqual(["db.test", false])
  expect(text("keys")).toContain("CLIENT_TRAFFIC_SECRET")
})

test("of several hosts, the first that answers and is of the wanted kind is used", async () => {
  const primary = await ownServer()
  const standby = await primary.clone("standby")
  onTestFinished(() => standby.stop())
  const [dead, silent] = [await freePort(), await impostor(() => {})]
  const reached = async (ports, query = "") =>
    Number(
      await askThrough(
        `postgres://postgres:tailrace@${ports.map((port) => `127.0.0.1:${port}`)}/postgres?${query}`,
        "SHOW port",
      ),
    )
  const [first, second] = [primary.port, standby.port]
  expect(await reached([dead, silent, second, first], "connect_timeout=3")).toBe(second)
  for (const kind of ["read-write", "primary"])
    expect(await reached([second, first], `target_session_attrs=${kind}`)).toBe(first)
  for (const kind of ["read-only", "standby", "prefer-standby"])
    expect(await reached([first, second], `target_session_attrs=${kind}`)).toBe(second)
  expect(await reached([dead, first], "target_session_attrs=prefer-standby")).toBe(first)
  await expect(reached([dead, second], "target_session_attrs=primary")).rejects.toMatchObject({
    _tag: "Transient",
    message: expect.stringMatching(/ECONNREFUSED.*it is not primary/),
  })
  await expect(reached([server.port, first], "user=by_password&password=wrong")).rejects.toThrow(
    "password authentication",
  )
  const seen = new Set()
  while (seen.size < 2) seen.add(await reached([first, second], "load_balance_hosts=random"))
  expect([...seen].sort()).toEqual([first, second].sort())
})

test("every command takes such strings, and the replication connection goes the same way", async () => {
  const source = await database("CREATE TABLE pots (id int PRIMARY KEY); INSERT INTO pots VALUES (1)", server)
  const copy = await database("", server)
  const name = ({ url }) => new URL(url).pathname.slice(1)
  const from = given(
    `host=db.test,db.test hostaddr=127.0.0.1,127.0.0.1 port=${await freePort()},${server.port} dbname=${name(source)} target_session_attrs=read-write
    user=by_cert sslrootcert=@ca.crt sslcert=@client.crt sslkey=@locked.key sslpassword=sesame sslnegotiation=direct`,
  )
  const to = given(`host=@ dbname=${name(copy)}`)
  const dataDir = directory({ "rows.csv": "id\n7\n" })
  const run = async (...args) => expect(await cli(...args)).toMatchObject({ code: 0 })
  await run("mirror", from, to, "--until-idle", "--data-dir", join(dataDir, "state"))
  await source.run("INSERT INTO pots VALUES (2)")
  await run("mirror", from, to, "--until-idle", "--data-dir", join(dataDir, "state"))
  await run("mirror", from, to, "--verify", "--data-dir", join(dataDir, "state"))
  await run("load", join(dataDir, "rows.csv"), to, "--table", "loaded")
  await run("wal", from, "--interval", "0.1", "--data-dir", join(dataDir, "state"))
  expect(await copy.rows("TABLE pots UNION ALL SELECT id FROM loaded ORDER BY 1")).toEqual([["1"], ["2"], ["7"]])
  expect(await cli("discover", from)).toMatchObject({
    stdout: expect.stringContaining(`${name(source)}/source`),
    stderr: expect.stringContaining("holds the URL with its password"),
  })
})
