import { afterEach, beforeEach, expect, test, vi } from "vitest"
import { proxyFor } from "../src/http-proxies.js"

beforeEach(() => {
  for (const name of Object.keys(process.env).filter((name) => /_proxy$/i.test(name))) vi.stubEnv(name, "")
})
afterEach(() => void vi.unstubAllEnvs())

test.each([
  ["*", "https://a.test", true],
  ["a.test", "https://A.test.", true],
  ["b.test, .A.test", "https://x.a.test", true],
  ["*.a.test", "https://a.test", true],
  ["a.test", "https://xa.test", false],
  ["a.test:443", "https://a.test", true],
  ["a.test:8443", "https://a.test", false],
  ["10.0.0.0/8", "https://10.1.2.3:9200", true],
  ["10.0.0.0/8,10.0.0.0/99,2.3", "https://11.1.2.3", false],
  ["127.0.0.1", "https://127.0.0.1", true],
  ["::1", "https://[::1]", true],
  ["[::1]:9", "https://[::1]:9", true],
  ["fd00::/8", "https://[fd12::1]", true],
  [",", "https://localhost", false],
])("with NO_PROXY=%s, %s is exempt: %s", (list, url, isExempt) => {
  vi.stubEnv("HTTPS_PROXY", "proxy.test:3128")
  vi.stubEnv("NO_PROXY", list)
  expect(proxyFor(new URL(url))).toBe(isExempt ? undefined : "http://proxy.test:3128")
})

test("each scheme has its own variable, in either case, and a wrong one is named but not quoted", () => {
  const chosen = () => ["http://a.test", "https://a.test"].map((url) => proxyFor(new URL(url)))
  vi.stubEnv("HTTPS_PROXY", "http://upper")
  expect(chosen()).toEqual([undefined, "http://upper"])
  vi.stubEnv("https_proxy", "http://lower")
  vi.stubEnv("ALL_PROXY", "socks5h://all")
  expect(chosen()).toEqual(["socks5://all", "http://lower"])
  vi.stubEnv("HTTP_PROXY", "ftp://me:secret@old")
  expect(chosen).toThrow(/^HTTP_PROXY is not a proxy's URL$/)
})
