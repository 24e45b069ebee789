export { httpIngestCapture } from "./connector.js"
export * from "./public.js"
