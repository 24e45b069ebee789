export * from "./public.js"
export { runTest } from "./run-test.js"
