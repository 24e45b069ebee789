import { expect, test } from "vitest"
import { askedWaitMillis } from "../src/bytes/rate-limit.js"

const date = "Mon, 15 Jan 2024 10:00:00 GMT"
const inAnHour = String(Date.parse(date) / 1000 + 3600)

test.each([
  [{ "retry-after": "120" }, 120_000],
  [{ "retry-after": "Mon, 15 Jan 2024 10:05:00 GMT" }, 300_000],
  [{ "retry-after": "soon" }, 1000],
  [{ "x-ratelimit-remaining": "0", "x-ratelimit-reset": inAnHour }, 3_600_000],
  [{ "ratelimit-remaining": "0", "ratelimit-reset": "30" }, 30_000],
  [{ "x-ratelimit-remaining": "57", "x-ratelimit-reset": inAnHour }, undefined],
])("%j asks for a wait of %s ms", (headers, wait) => {
  expect(askedWaitMillis({ date, ...headers })).toBe(wait)
})
