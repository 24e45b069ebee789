import { afterEach, expect, test, vi } from "vitest"
import { postgresFailure } from "../src/errors.js"
import { parseConnectionString } from "../src/network/connection-string.js"
import { hostsOf } from "../src/network/hosts.js"
import { resolveParameters } from "../src/network/parameters.js"
import { directUrlRemedy } from "../src/network/pooler.js"
import { tlsOf } from "../src/network/tls.js"
import { OWN_QUERIES, setting } from "../src/settings.js"

afterEach(() => void vi.unstubAllEnvs())

const resolved = (text: string) => resolveParameters(parseConnectionString(text))

test.each([
  ["postgresql://", {}],
  ["postgres://u:p@h:1/d", { user: "u", password: "p", host: "h", port: "1", dbname: "d" }],
  ["postgres://a:1,b,[::1]:3/d", { host: "a,b,::1", port: "1,,3", dbname: "d" }],
  ["postgres://[fe80::1%25eth0]", { host: "fe80::1%eth0" }],
  ["postgres://%2Frun%2Fpg:6/d", { host: "/run/pg", port: "6", dbname: "d" }],
  ["postgres://u@/d?host=/run/pg", { user: "u", host: "/run/pg", dbname: "d" }],
  ["postgres://h/d?dbname=e&host=i&password=a+b", { host: "i", dbname: "e", password: "a+b" }],
  ["postgres://u%40x:%C3%A9%3A%2F@h/a%2Fb%20c", { user: "u@x", password: "é:/", host: "h", dbname: "a/b c" }],
  ["postgres://u:a#b?c:d@e%f@h", { user: "u", password: "a#b?c:d@e%f", host: "h" }],
  ["postgres://u:a?b=c@h/d", { user: "u", password: "a?b=c", host: "h", dbname: "d" }],
  ["postgres://h:1?user=a@b", { host: "h", port: "1", user: "a@b" }],
  ["postgres://?options=-c+a%3Db", { options: "-c a=b" }],
  ["postgres://?options=-c%20timezone%3DUTC+3&", { options: "-c timezone=UTC+3" }],
  [
    String.raw` host = h password='a \'b\\' user=x\ y dbname=''`,
    { host: "h", password: "a 'b\\", user: "x y", dbname: "" },
  ],
])("%s is read as libpq reads it", (text, parameters) => {
  expect(Object.fromEntries(parseConnectionString(text))).toEqual(parameters)
})

test.each([
  ["mysql://u:secret@h", "does not start with postgres://"],
  ["postgres://u:secret/x@h/d", "the URL is not valid"],
  ["postgres://u:secret%00@h", "the URL is not valid"],
  ["postgres://[::1", "the URL is not valid"],
  ["postgres://h?secret", "has no value"],
  ["host=h password='secret", "the connection string is not valid"],
  ["host=h password=a secret", "the connection string is not valid"],
  ["sslmod=require", "sslmod is not known"],
  ["postgres://h?sslaccept=strict", "sslaccept is not known"],
  ["postgres://h?channelBinding=require", "channelBinding is not known"],
  ["postgres://h?target_session_atrs=primary", "target_session_atrs is not known"],
  ["sslmode=secret", "the sslmode is not valid"],
  ["sslmode=''", "the sslmode is not valid"],
  ["connect_timeout=soon", "the connect_timeout is not valid"],
  ["gssencmode=require", "gssencmode is not supported with the value require"],
  ["min_protocol_version=3.2", "min_protocol_version is not supported"],
  ["oauth_client_secret=secret", "oauth_client_secret is not supported"],
  ["scram_client_key=secret", "scram_client_key is not supported"],
  ["host=a,b,c port=1,2", "differ in length"],
  ["host=a,b hostaddr=127.0.0.1", "differ in length"],
  ["hostaddr=localhost", "not an IP address"],
  ["port=65536", "the port is not valid"],
  ["sslrootcert=system sslmode=require", "sslrootcert=system does not go with sslmode require"],
  ["sslnegotiation=direct sslmode=prefer", "sslnegotiation=direct does not go with sslmode prefer"],
  ["sslmode=require sslcrl=list.pem", "sslcrl needs a CA"],
  ["sslcertmode=require", "needs a client certificate"],
  ["ssl_min_protocol_version=tlsv1.3 ssl_max_protocol_version=TLSv1.2", "is below ssl_min_protocol_version"],
])("%s is refused by name, and is not quoted", (text, message) => {
  vi.stubEnv("HOME", import.meta.dirname)
  const read = () => [hostsOf(resolved(text).values, 5432), tlsOf(resolved(text))]
  expect(read).toThrow(message)
  expect(read).not.toThrow(/(?<!_)secret/)
})

test("other drivers' harmless parameters are passed over, and named", () => {
  expect(resolved("postgres://h?schema=public&pgbouncer=true&supa=x&keepalives_count=3").ignored).toEqual([
    ...["schema", "pgbouncer", "supa", "keepalives_count"],
  ])
})

test("the environment fills in what is not given, and is checked as strictly", () => {
  for (const [name, value] of Object.entries({ PGHOST: "a,b", PGPORT: "7", PGUSER: "env" })) vi.stubEnv(name, value)
  const { values } = resolved("postgres://given@")
  expect([values.get("user"), hostsOf(values, 5432).map(({ name, port }) => name + port)]).toEqual([
    "given",
    ["a7", "b7"],
  ])
  vi.stubEnv("PGGSSENCMODE", "require")
  expect(() => resolved("postgres://h")).toThrow("gssencmode in PGGSSENCMODE is not supported")
  expect(resolved("postgres://h?gssencmode=disable").values.get("gssencmode")).toBe("disable")
})

test.each([
  ["host=h", {}, "prefer"],
  ["host=h", { PGREQUIRESSL: "1" }, "require"],
  ["host=h", { PGSSLMODE: "verify-full" }, "verify-full"],
  ["host=h", { PGSSLROOTCERT: "system" }, "verify-full"],
  ["requiressl=1", { PGSSLMODE: "disable" }, "require"],
  ["ssl=true", {}, "verify-full"],
  ["sslmode=disable", { PGSSLMODE: "require" }, undefined],
])("%s with %j has the sslmode %s", (text, variables, mode) => {
  for (const [name, value] of Object.entries({ HOME: import.meta.dirname, ...variables })) vi.stubEnv(name, value)
  expect(tlsOf(resolved(text))?.mode).toBe(mode)
})

test("a pooler's remedy names the provider's direct URL", () => {
  expect(directUrlRemedy({ name: "ep-a-b-1-pooler.us-east-2.aws.neon.tech" })).toContain(
    ": ep-a-b-1.us-east-2.aws.neon.tech",
  )
  expect(directUrlRemedy({ name: "aws-0-eu-west-1.pooler.supabase.com" })).toContain("db.PROJECT.supabase.co")
})

test.each([
  ["XX000", "Couldn't connect to compute node", undefined, "Transient"],
  ["XX000", "Control plane request failed", undefined, "Transient"],
  ["XX000", "{:shutdown, :db_termination}", undefined, "Transient"],
  ["XX000", "Tenant or user not found", undefined, "Blocked"],
  ["XX000", "password authentication failed for user 'a'", undefined, "Blocked"],
  ["08P01", "unsupported startup parameter: options", undefined, "Blocked"],
  ["08P01", "query_wait_timeout", undefined, "Transient"],
  ["XX000", "table 108 dropped by concurrent transaction", "lock", "Transient"],
  ["XX000", "missing chunk number 0 for toast value 1", "heap_fetch_toast_slice", "Blocked"],
])("the error %s %j from the routine %s is %s", (code, message, routine, kind) => {
  expect(postgresFailure("db", Object.assign(new Error(message), { severity: "FATAL", code, routine }))._tag).toBe(kind)
})

test("a server is sent only the settings that its version has", () => {
  const names = (version: number) => setting(OWN_QUERIES, version).match(/\w+_timeout|jit/g)?.length
  expect([80_000, 100_000, 110_000, 140_000, 170_000].map(names)).toEqual([1, 3, 4, 5, 6])
})
